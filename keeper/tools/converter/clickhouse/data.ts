import { createHash, randomBytes } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { PASSWORD_BYTES } from "../../../protocol/codes.js";
import { DecodeError } from "../../../protocol/reader.js";
import type { Lifetime, StoredNode } from "../../../state/contract.js";
import { importState, type LiveImport } from "../../../state/index.js";
import { isKeeperPath } from "../../../state/paths.js";
import { ROOT } from "../../../state/tree/layout.js";
import { OFFLINE_SETTINGS } from "../../backup/seed.js";
import type { Reporter } from "../history.js";
import { RecordType } from "./changelog-file.js";
import { KNOWN_DIGEST_VERSIONS } from "./digest.js";
import { decodeEntry } from "./entry.js";
import { blame } from "./files.js";
import { type Folders, History } from "./history.js";
import { CONTAINER, isEphemeral, type NodeStat } from "./node.js";
import { Replay } from "./replay.js";
import { readSnapshot } from "./snapshot-file.js";
import { quoted } from "./storage.js";
import type { ReplayRules } from "./writes.js";

/** A server that converts must still answer its peers and its signals. */
const STEPS_PER_TURN = 2048;

export interface ReadOptions extends Folders {
  readonly rules: ReplayRules;
  readonly ignoreDigest?: boolean;
}

/** What a stopped ClickHouse Keeper holds, with its whole log applied. */
export interface ClickHouseData {
  readonly history: History;
  /** It is the same whichever server's files, and whichever snapshot, led to the same entry. */
  readonly state: LiveImport;
  readonly zxid: number;
  readonly replayed: number;
  readonly digest: "verified" | "not in the files" | "of a version that cannot be checked" | "different";
}

export async function readClickHouseData(options: ReadOptions, reporter: Reporter): Promise<ClickHouseData> {
  const steps = new Reading(options, reporter).run();
  for (let count = 1; ; count++) {
    const step = steps.next();
    if (step.done) return step.value;
    if (count % STEPS_PER_TURN === 0) await setImmediate();
  }
}

class Reading {
  readonly #options: ReadOptions;
  readonly #reporter: Reporter;
  readonly #replay: Replay;
  #replayed = 0;
  #digest: ClickHouseData["digest"] = "not in the files";
  /** The file that is being read, or was read last. */
  #path = "";

  constructor(options: ReadOptions, reporter: Reporter) {
    this.#options = options;
    this.#reporter = reporter;
    this.#replay = new Replay(options.rules);
  }

  *run(): Generator<void, ClickHouseData> {
    const replay = this.#replay;
    const history = new History(this.#options);
    yield* this.#reporting(history.scan(), "records checked");
    for (const warning of history.warnings) this.#reporter.warn(warning);
    const state = importState(OFFLINE_SETTINGS, randomBytes(4).readInt32BE());
    try {
      if (history.snapshot !== undefined) {
        this.#path = history.snapshot.path;
        yield* this.#reporting(readSnapshot(history.snapshot, replay), "znodes read");
      }
      replay.storage.finishLoading();
      // A snapshot has no checksum of its own, and its damage must not be blamed on the log.
      yield* this.#checkDigest();
      yield* this.#reporting(this.#applyLog(history), "requests applied");
      if (this.#replayed > 0) yield* this.#checkDigest();
      yield* this.#reporting(this.#fill(state), "znodes built");
    } catch (error) {
      throw blame(this.#path, error);
    }
    return { history, state, zxid: replay.zxid, replayed: this.#replayed, digest: this.#digest };
  }

  *#reporting(steps: Generator<void>, what: string): Generator<void> {
    let count = 0;
    const text = (): string => `${count} ${what}`;
    for (; !steps.next().done; count++) yield this.#reporter.progress(text);
  }

  *#applyLog(history: History): Generator<void> {
    for (const { path, record } of history.entries()) {
      this.#path = path;
      if (record.type !== RecordType.Request) continue;
      try {
        const agrees = this.#replay.apply(decodeEntry(record));
        if (!agrees) this.#differ("its digest shows a change, and its request makes none");
      } catch (error) {
        throw error instanceof DecodeError ? new DecodeError(`entry ${record.index}: ${error.message}`) : error;
      }
      this.#replayed++;
      yield;
    }
  }

  *#checkDigest(): Generator<void> {
    const { storage, digest } = this.#replay;
    if (this.#digest === "different") return;
    this.#digest = digest === undefined ? "not in the files" : "of a version that cannot be checked";
    if (digest === undefined || !KNOWN_DIGEST_VERSIONS.includes(digest.version)) return;
    let sum = 0n;
    for (const node of storage.subtree()) {
      sum = BigInt.asIntN(64, sum + storage.hash(node, digest.version));
      yield;
    }
    if (sum === digest.value) this.#digest = "verified";
    else this.#differ("the data does not match the digest that it states");
  }

  #differ(how: string): void {
    this.#digest = "different";
    if (this.#options.ignoreDigest) return;
    throw new DecodeError(`${how}. Use another server's files; --ignore-digest takes these anyway`);
  }

  *#fill(state: LiveImport): Generator<void> {
    const { storage, sessions, zxid, nextSessionId } = this.#replay;
    if (zxid > 2 ** 52) throw new DecodeError(`its zxid ${zxid} is above 2^52`);
    // ClickHouse Keeper gives the timeout 0 to a session that sends a request after its end.
    const isAlive = (id: bigint): boolean => (sessions.get(id) ?? 0) > 0;
    for (const [id, timeoutMs] of sessions) {
      if (isAlive(id)) state.addSession(id, this.#passwordOf(id), Math.min(timeoutMs, 2 ** 31 - 1));
    }
    // Ids that go on from ZooKeeper's are too large to count with, and so can never come again.
    if (nextSessionId > 0n && nextSessionId < 2n ** 52n) state.setNextSessionId(Number(nextSessionId));
    for (const node of storage.subtree()) {
      const path = storage.path(node);
      const stat = storage.stat(node);
      try {
        if (isEphemeral(stat) && !isAlive(stat.owner)) {
          this.#reporter.warn(`The ephemeral node ${quoted(path)} is left out, since its session has ended`);
        } else if (!isKeeperPath(path, 0, path.length)) {
          state.addNode(storedNode(path, storage.data(node), stat), path);
        }
      } catch (error) {
        throw new DecodeError((error as Error).message);
      }
      yield;
    }
  }

  /**
   * ClickHouse Keeper's sessions have no password, and cannot be resumed. So they get one that no client has been told and
   * that all servers agree on, and last with their ephemerals until their timeout.
   */
  #passwordOf(sessionId: bigint): Buffer {
    const { storage, zxid } = this.#replay;
    const rootHash = storage.hash(ROOT, KNOWN_DIGEST_VERSIONS[0]);
    return createHash("sha256").update(`${sessionId} ${zxid} ${rootHash}`).digest().subarray(0, PASSWORD_BYTES);
  }
}

function storedNode(path: Buffer, data: Buffer, stat: NodeStat): StoredNode {
  const { czxid, mzxid, pzxid, ctime, mtime, version, aversion, nextSequence: childrenCreated } = stat;
  const [acl, lifetime] = [stat.acl.entries, lifetimeOf(stat)];
  return {
    path: path.toString(),
    data,
    acl,
    czxid,
    mzxid,
    pzxid,
    ctime,
    mtime,
    version,
    aversion,
    childrenCreated,
    lifetime,
  };
}

function lifetimeOf(stat: NodeStat): Lifetime {
  if (isEphemeral(stat)) return { kind: "ephemeral", sessionId: stat.owner };
  if (stat.ttlMs !== 0) return { kind: "ttl", ttlMs: stat.ttlMs };
  return { kind: stat.owner === CONTAINER ? "container" : "persistent" };
}
