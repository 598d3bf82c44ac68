import { createHash } from "node:crypto";
import { OPEN_ACL } from "../../state/access/acl.js";
import { importState } from "../../state/index.js";
import { isValidPath } from "../../state/paths.js";
import { OFFLINE_SETTINGS, writeSeed } from "../backup/seed.js";
import type { ClusterOptions } from "./api.js";

/** Writes the nodes as the snapshot that the servers start from. That needs no client, and so no login. */
export async function writeStartingData(data: NonNullable<ClusterOptions["data"]>, folders: string[]): Promise<void> {
  const values = new Map<string, Buffer>([["/", Buffer.alloc(0)]]);
  const childCounts = new Map<string, number>();
  for (const [path, value] of Object.entries(data)) {
    const bytes = Buffer.from(path);
    if (!isValidPath(bytes, 0, bytes.length, 0))
      throw new TypeError(`"data" has the invalid path ${JSON.stringify(path)}`);
    if (typeof value !== "string" && !(value instanceof Uint8Array)) {
      throw new TypeError(`"data" must have a string or a Uint8Array for ${JSON.stringify(path)}`);
    }
    let parent = "/";
    for (const { index, 0: name } of path.matchAll(/[^/]+/g)) {
      const ancestor = path.slice(0, index + name.length);
      if (!values.has(ancestor)) {
        values.set(ancestor, Buffer.alloc(0));
        childCounts.set(parent, (childCounts.get(parent) ?? 0) + 1);
      }
      parent = ancestor;
    }
    values.set(path, Buffer.from(value));
  }

  const now = Date.now();
  const stat = { czxid: 1, mzxid: 1, pzxid: 1, ctime: now, mtime: now, version: 0, aversion: 0 };
  const builder = importState(OFFLINE_SETTINGS, 0);
  for (const [path, value] of values) {
    const childrenCreated = childCounts.get(path) ?? 0;
    builder.addNode({
      ...stat,
      path,
      data: value,
      childrenCreated,
      acl: OPEN_ACL.entries,
      lifetime: { kind: "persistent" },
    });
  }
  const state = builder.finish(1);
  const seedId = createHash("sha256").update(String(state.digest)).digest();
  for (const folder of folders) await writeSeed(folder, state, seedId);
}
