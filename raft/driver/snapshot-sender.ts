import { type SnapshotReply, TransferState } from "../core/messages.js";
import type { PeerView } from "../core/view.js";
import type { OutgoingSnapshot, SnapshotFile } from "../ports.js";
import type { ServerId } from "../types.js";
import { drawId, type Host, messageOf } from "./host.js";
import type { Snapshots } from "./snapshots.js";

const CHUNK_BYTES = 1024 * 1024;
const MAX_RETRY_DELAY_MS = 60_000;
const NO_DATA = Buffer.alloc(0);

interface Transfer {
  readonly id: number;
  readonly peer: PeerView;
  readonly file: SnapshotFile;
  readonly source: Promise<OutgoingSnapshot>;
  /** Where the last chunk began, or -1 if the receiver's next answer decides. */
  sentOffset: number;
  sentAtMs: number;
  isReading: boolean;
}

/** A leader's snapshots on their way to followers. Silence is met with a question, never by starting again. */
export class SnapshotSender {
  readonly #host: Host;
  readonly #snapshots: Snapshots;
  readonly #transfers = new Map<ServerId, Transfer>();
  readonly #pauses = new WeakMap<PeerView, { untilMs: number; failures: number }>();

  constructor(host: Host, snapshots: Snapshots) {
    this.#host = host;
    this.#snapshots = snapshots;
  }

  flush(): void {
    const { core, settings } = this.#host;
    const replication = core.leader?.replication;
    for (const [id, transfer] of this.#transfers) {
      if (replication?.peers.get(id) !== transfer.peer || transfer.peer.mode !== "snapshot") {
        this.#end(transfer);
      } else if (
        !transfer.isReading &&
        this.#host.runtime.monotonicMs() - transfer.sentAtMs >= settings.heartbeatIntervalMs
      ) {
        transfer.sentOffset = -1;
        this.#send(transfer, 0, NO_DATA);
      }
    }
    for (const peer of replication?.peers.values() ?? []) {
      if (peer.mode !== "snapshot" || this.#transfers.has(peer.member.id) || !replication?.isResponding(peer)) continue;
      if (this.#host.runtime.monotonicMs() >= (this.#pauses.get(peer)?.untilMs ?? 0)) this.#begin(peer);
    }
  }

  onReply(from: ServerId, { transfer: id, offset, state }: SnapshotReply): void {
    const transfer = this.#transfers.get(from);
    if (transfer?.id !== id) return;
    if (state === TransferState.Failed) {
      this.#fail(transfer, "it could not store or load it");
    } else if (state === TransferState.Done) {
      // Its acknowledgement comes on the other lane, and must have time to arrive.
      this.#pause(transfer.peer, 0);
      this.#end(transfer);
    } else if (!transfer.isReading && offset > transfer.sentOffset && offset < transfer.file.bytes) {
      this.#host.spawn(this.#sendChunk(transfer, offset));
    }
  }

  close(): void {
    for (const transfer of this.#transfers.values()) this.#end(transfer);
  }

  #begin(peer: PeerView): void {
    const { node, snapshots, logger } = this.#host;
    const file = this.#snapshots.latest;
    if (!file || file.index < node.log.outline.baseIndex) return void this.#snapshots.request();
    logger.info(`Sending ${file.path} to server ${peer.member.id}`);
    const source = snapshots.send(file);
    const transfer = {
      id: drawId(this.#host.runtime),
      peer,
      file,
      source,
      sentOffset: -1,
      sentAtMs: 0,
      isReading: false,
    };
    this.#transfers.set(peer.member.id, transfer);
    this.#host.spawn(this.#sendChunk(transfer, 0));
  }

  async #sendChunk(transfer: Transfer, offset: number): Promise<void> {
    const isCurrent = (): boolean => this.#transfers.get(transfer.peer.member.id) === transfer;
    const { leader } = this.#host.core;
    transfer.isReading = true;
    try {
      const maxBytes = Math.min(CHUNK_BYTES, this.#host.settings.maxAppendBytes);
      const data = await (await transfer.source).read(offset, maxBytes);
      if (data.length === 0) throw new Error("the file has become shorter");
      transfer.sentOffset = offset;
      if (isCurrent() && leader && leader === this.#host.core.leader) this.#send(transfer, offset, data);
    } catch (error) {
      if (isCurrent()) this.#fail(transfer, messageOf(error));
    }
    transfer.isReading = false;
  }

  #send(transfer: Transfer, offset: number, data: Buffer): void {
    const { node } = this.#host;
    const { id, file, peer } = transfer;
    const chunk = { term: node.hard.term, transfer: id, index: file.index, totalBytes: file.bytes, offset, data };
    this.#host.step({ kind: "send", to: peer.member.id, lane: "bulk", message: { kind: "snapshotChunk", ...chunk } });
    transfer.sentAtMs = this.#host.runtime.monotonicMs();
  }

  #fail(transfer: Transfer, reason: string): void {
    const { file, peer } = transfer;
    this.#host.logger.warn(`${file.path} did not reach server ${peer.member.id}: ${reason}`);
    this.#pause(peer, (this.#pauses.get(peer)?.failures ?? 0) + 1);
    this.#end(transfer);
    this.#host.spawn(this.#snapshots.check(file));
  }

  #pause(peer: PeerView, failures: number): void {
    const { settings } = this.#host;
    const delayMs = Math.min(settings.heartbeatIntervalMs * 2 ** (failures + 1), MAX_RETRY_DELAY_MS);
    this.#pauses.set(peer, { untilMs: this.#host.runtime.monotonicMs() + delayMs, failures });
  }

  #end({ peer, source }: Transfer): void {
    this.#transfers.delete(peer.member.id);
    // Nothing is lost if a file that was only read fails to close.
    source.then((opened) => opened.close()).catch(() => undefined);
  }
}
