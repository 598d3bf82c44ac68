import type { Lane } from "../ports.js";
import type { ServerId } from "../types.js";
import type { BacklogRequest, ElectionEvent, Notice, Output, Parcel } from "./io.js";
import type { Message } from "./messages.js";

/** The output that gathers between two drains. */
export class Outbox {
  parcels: Parcel[] = [];
  readonly reads: Output["reads"][number][] = [];
  readonly backlog: BacklogRequest[] = [];
  readonly events: ElectionEvent[] = [];
  readonly notices: Notice[] = [];

  /** Messages to one peer on one lane share an envelope, since each envelope costs far more than a small message. */
  send(to: ServerId, message: Message, lane: Lane = "control"): void {
    const shared = this.parcels.find((parcel) => parcel.to === to && parcel.lane === lane && !parcel.sender);
    if (shared) shared.messages.push(message);
    else this.parcels.push({ to, lane, messages: [message] });
  }

  info(text: string): void {
    this.notices.push({ level: "info", text });
  }

  warn(text: string, topic?: string): void {
    this.notices.push({ level: "warn", text, topic });
  }
}
