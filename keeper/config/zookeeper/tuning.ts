/** Timeouts, sizes and switches. */
import { fault } from "./properties.js";
import type { Translation } from "./translation.js";

const COORDINATION = "keeper_server.coordination_settings";
const DEFAULT_TICK_MS = 3000;
const DEFAULT_MAX_REQUEST_BYTES = 0xfffff;
const LEAST_SNAPSHOTS = 3;
const NOT_SET = -1;
/** What `*` allows. Keeper's own commands can move the lead or force a recovery, so a site has to name them. */
const ZOOKEEPERS_WORDS = "conf cons crst dirs dump envi isro mntr ruok srst srvr stat wchc wchp wchs".split(" ");

export function translateTuning(zoo: Translation): void {
  translateSessionTimeouts(zoo);
  translateAllowList(zoo);
  const maxBuffer = zoo.properties.takeJava("jute.maxbuffer");
  if (maxBuffer !== undefined && !/^(0x[\da-f]+|[1-9]\d*)$/i.test(maxBuffer.value)) {
    throw fault(maxBuffer, "must be a number of bytes, such as 4194304 or 0x400000");
  }
  zoo.set(`${COORDINATION}.max_request_size`, maxBuffer?.value ?? DEFAULT_MAX_REQUEST_BYTES, maxBuffer);
  zoo.set("keeper_server.feature_flags.create_ttl", zoo.flag("extendedTypesEnabled") ?? false);
  zoo.set(`${COORDINATION}.snapshot_distance`, zoo.integer("snapCount", 1), "snapCount");
  const retained = zoo.integer("autopurge.snapRetainCount") ?? LEAST_SNAPSHOTS;
  if (retained > LEAST_SNAPSHOTS) zoo.set(`${COORDINATION}.snapshots_to_keep`, retained);
  if (zoo.properties.take("forceSync")?.value === "no") zoo.set(`${COORDINATION}.force_sync`, false, "forceSync");
  const backlog = zoo.integer("clientPortListenBacklog", NOT_SET) ?? NOT_SET;
  if (backlog !== NOT_SET) zoo.set("listen_backlog", backlog);
}

function translateSessionTimeouts(zoo: Translation): void {
  const tickMs = zoo.integer("tickTime", 1) ?? DEFAULT_TICK_MS;
  zoo.set("keeper_server.zookeeper.tick_time_ms", tickMs);
  const timeout = (key: string, name: string, defaultTicks: number): void => {
    const given = zoo.integer(key, NOT_SET) ?? NOT_SET;
    zoo.set(`${COORDINATION}.${name}`, given === NOT_SET ? defaultTicks * tickMs : given, key);
  };
  timeout("minSessionTimeout", "min_session_timeout_ms", 2);
  timeout("maxSessionTimeout", "session_timeout_ms", 20);
}

function translateAllowList(zoo: Translation): void {
  const property = zoo.properties.take("4lw.commands.whitelist");
  const listed = property?.value.split(",").map((word) => word.trim()) ?? [];
  // ZooKeeper always answers srvr, which its own status script sends.
  const words = listed.includes("*") ? ZOOKEEPERS_WORDS : ["srvr"];
  const named = listed.filter((word) => word !== "" && word !== "*");
  zoo.set("keeper_server.four_letter_word_allow_list", [...new Set([...named, ...words])].join(","), property);
}
