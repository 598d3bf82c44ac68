import { jsonReply, type Reply } from "./reply.js";
import type { HttpSource } from "./source.js";

export function readiness(source: HttpSource): Reply {
  const ready = source.condition().kind === "serving";
  const details = { hasLeader: source.cluster().leaderId !== undefined, role: source.role() };
  return jsonReply(ready ? 200 : 503, { details, status: ready ? "ok" : "fail" });
}
