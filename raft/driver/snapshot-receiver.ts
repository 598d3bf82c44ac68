import { type SnapshotChunk, TransferState } from "../core/messages.js";
import type { FollowerView } from "../core/view.js";
import type { IncomingSnapshot } from "../ports.js";
import type { ServerId } from "../types.js";
import { type Host, messageOf } from "./host.js";
import type { Snapshots } from "./snapshots.js";

interface Transfer {
  readonly id: number;
  readonly follower: FollowerView;
  readonly index: number;
  file: IncomingSnapshot | undefined;
  offset: number;
  state: TransferState;
  isBusy: boolean;
}

/** A follower's end of a snapshot transfer. */
export class SnapshotReceiver {
  readonly #host: Host;
  readonly #snapshots: Snapshots;
  #transfer: Transfer | undefined;

  constructor(host: Host, snapshots: Snapshots) {
    this.#host = host;
    this.#snapshots = snapshots;
  }

  get isBusy(): boolean {
    return this.#transfer?.isBusy === true;
  }

  onChunk(from: ServerId, chunk: SnapshotChunk): void {
    const { core, node } = this.#host;
    const { follower } = core;
    if (follower?.leaderId !== from || chunk.term !== node.hard.term) return;
    // While the disk is busy the leader's questions go unanswered. The end of that work answers them all.
    if (this.isBusy || !node.durable.historyIsSynced) return;
    if (this.#transfer?.id !== chunk.transfer) {
      this.close();
      const { transfer: id, index } = chunk;
      const state = TransferState.Receiving;
      this.#transfer = { id, follower, index, file: undefined, offset: 0, state, isBusy: false };
    }
    const transfer = this.#transfer;
    if (transfer.index <= node.log.commitIndex) transfer.state = TransferState.Done;
    const isNext = chunk.offset === transfer.offset && chunk.data.length > 0;
    if (transfer.state === TransferState.Receiving && isNext) this.#host.spawn(this.#store(transfer, chunk));
    else this.#reply(transfer);
  }

  flush(): void {
    if (this.#transfer && this.#transfer.follower !== this.#host.core.follower) this.close();
  }

  close(): void {
    if (!this.#transfer || this.#transfer.isBusy) return;
    this.#abort(this.#transfer);
    this.#transfer = undefined;
  }

  async #store(transfer: Transfer, { data, totalBytes }: SnapshotChunk): Promise<void> {
    const host = this.#host;
    const { history } = host.node.hard;
    transfer.isBusy = true;
    try {
      transfer.file ??= await host.snapshots.receive(transfer.index);
      await transfer.file.append(data);
      transfer.offset += data.length;
      if (host.isStopped() || host.node.hard.history !== history) {
        this.#abort(transfer);
      } else if (transfer.offset >= totalBytes) {
        await this.#snapshots.install(transfer.file);
        transfer.file = undefined;
        transfer.state = TransferState.Done;
      }
    } catch (error) {
      if (!host.isStopped()) host.logger.error(`The leader's snapshot cannot be used: ${messageOf(error)}`);
      this.#abort(transfer);
    }
    transfer.isBusy = false;
    this.#reply(transfer);
  }

  #abort(transfer: Transfer): void {
    transfer.file?.abort().catch((error: unknown) => this.#host.logger.warn(messageOf(error)));
    transfer.file = undefined;
    transfer.state = TransferState.Failed;
  }

  #reply({ id, follower, offset, state }: Transfer): void {
    if (follower !== this.#host.core.follower) return;
    const message = { kind: "snapshotReply", transfer: id, offset, state } as const;
    this.#host.step({ kind: "send", to: follower.leaderId, lane: "control", message });
  }
}
