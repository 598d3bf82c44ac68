/** The lines of a trace. */
import { envelopeFormat } from "../../raft/codec/envelope.js";
import { nameOf } from "./names.js";
import type { Event } from "./server.js";
import type { World } from "./world.js";

/** Leaves out what is false, zero or empty. */
function describeFields({ kind, ...fields }: { readonly kind: string }): string {
  const shown = Object.entries(fields).flatMap(([name, value]: [string, unknown]) => {
    if (!value || Buffer.isBuffer(value)) return [];
    if (Array.isArray(value)) return value.length > 0 ? [`${value.length} ${name}`] : [];
    return [value === true ? name : `${name}=${JSON.stringify(value)}`];
  });
  return [kind, ...shown].join(" ");
}

export function describeEvent(event: Event): string {
  if (event.kind === "input") return `${nameOf(event.at)}: ${describeFields(event.input)}`;
  if (event.kind !== "envelope") return `${nameOf(event.at)}: ${event.kind}`;
  const { sender, messages } = envelopeFormat.decode(Buffer.from(event.hex, "hex"));
  const route = `${nameOf(event.from)} -> ${nameOf(event.at)} in ${sender.history.branch}`;
  return `${route}: ${messages.map(describeFields).join("; ")}`;
}

export function describeServers(world: World): string[] {
  return world.ids.map((id) => {
    const { history, folder, term, leads, commitIndex, disk, log } = world.portrait(id);
    const state = `history ${history}, folder ${folder}, term ${term}, committed ${commitIndex}, on disk ${disk.length}`;
    return `${nameOf(id)}${leads ? " leads" : ""}: ${state} [${log.join(" | ")}]`;
  });
}
