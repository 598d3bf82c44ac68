import type { Logger, Runtime } from "../../../raft/ports.js";
import type { Raft, ServerId } from "../../../raft/types.js";
import type { ReplicaSettings } from "../../config/replica-settings.js";
import { DigestCheck } from "./digest-check.js";
import type { DigestSample } from "./notes.js";

const SAMPLE_INTERVAL_MS = 2000;

export interface DivergenceHost {
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly settings: ReplicaSettings;
  readonly raft: Raft;
  readonly appliedIndex: number;
  readonly appliedDigest: number;
  readonly stopped: boolean;
}

/** Finds out whether this server's state differs from the others'. Followers send digests, and the leader compares. */
export class DivergenceWatch {
  /** Why this server has stopped serving for good, if it has. */
  reason: string | undefined;

  readonly #host: DivergenceHost;
  readonly #onDiverged: () => void;
  readonly #digests = new DigestCheck();
  #lastSampleMs = -Infinity;

  constructor(host: DivergenceHost, onDiverged: () => void) {
    this.#host = host;
    this.#onDiverged = onDiverged;
  }

  onApplied(index: number): void {
    this.#digests.record(index, this.#host.appliedDigest);
  }

  onElected(): void {
    this.#digests.forgetDisputes();
  }

  /** On a follower: the digest to send to the leader, if one is due. */
  takeSample(): DigestSample | undefined {
    const host = this.#host;
    const nowMs = host.runtime.monotonicMs();
    if (!host.settings.compareDigests || nowMs - this.#lastSampleMs < SAMPLE_INTERVAL_MS) return;
    if (!host.raft.status().serving) return;
    this.#lastSampleMs = nowMs;
    return { index: host.appliedIndex, digest: host.appliedDigest };
  }

  /** On the leader: whether the sender has diverged. If the leader itself has, it stops at the end of the turn. */
  hasDiverged(from: ServerId, sample: DigestSample): boolean {
    const { raft, runtime, logger } = this.#host;
    const verdict = this.#digests.judge(from, sample, raft.status().members);
    if (verdict === "leader diverged") runtime.endOfTurn(() => this.declareDiverged());
    if (verdict !== "sender diverged") return false;
    logger.error(`The state of server ${from} has diverged from that of the cluster at log index ${sample.index}`);
    return true;
  }

  declareDiverged(): void {
    const { stopped, appliedIndex, logger } = this.#host;
    if (stopped) return;
    this.reason = `its state has diverged from that of the other servers, by log index ${appliedIndex}`;
    logger.error(
      `This server has stopped serving: ${this.reason}. Stop it, move its log and snapshot folders away and ` +
        "start it again; it will then copy the state from the leader.",
    );
    this.#onDiverged();
  }
}
