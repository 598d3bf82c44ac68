/** Timeouts, sizes and switches. */
import type { Translation } from "./translation.js";

const COORDINATION = "keeper_server.coordination_settings";
const DEFAULT_TICK_MS = 3000;
const NOT_SET = -1;

export function translateTuning(zoo: Translation): void {
  const tickMs = zoo.integer("tickTime", 1) ?? DEFAULT_TICK_MS;
  const timeout = (key: string, name: string, defaultTicks: number): void => {
    const given = zoo.integer(key, NOT_SET) ?? NOT_SET;
    zoo.set(`${COORDINATION}.${name}`, given === NOT_SET ? defaultTicks * tickMs : given, key);
  };
  timeout("minSessionTimeout", "min_session_timeout_ms", 2);
  timeout("maxSessionTimeout", "session_timeout_ms", 20);

  // ZooKeeper always answers srvr, which its own status script sends.
  const listed = zoo.properties.take("4lw.commands.whitelist")?.value.match(/[^\s,]+/g) ?? [];
  const words = listed.some((word) => word === "*") ? ["*"] : new Set([...listed, "srvr"]);
  zoo.set("keeper_server.four_letter_word_allow_list", [...words].join(","), "4lw.commands.whitelist");
}
