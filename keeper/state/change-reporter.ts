import { EventType } from "../protocol/codes.js";
import type { Change, Session } from "./contract.js";
import type { Nodes } from "./tree/nodes.js";
import { type ChangeListener, QuietChange } from "./tree/tree.js";

const OPERATIONS = new Map<number, Change["operation"]>([
  [EventType.Created, "create"],
  [EventType.Deleted, "delete"],
  [EventType.DataChanged, "setData"],
  [QuietChange.Acl, "setAcl"],
  [QuietChange.Sequence, "raiseSequence"],
]);

/** Tells a tool that replays the log of each committed change, and passes it on to the watches. A server has none. */
export class ChangeReporter implements ChangeListener {
  readonly #watches: ChangeListener;
  readonly #report: (change: Change) => void;
  #cause: Change["cause"] = 0;
  #session: Session | undefined;

  constructor(watches: ChangeListener, report: (change: Change) => void) {
    this.#watches = watches;
    this.#report = report;
  }

  beginWrite(cause: Change["cause"], session: Session | undefined): void {
    this.#cause = cause;
    this.#session = session;
  }

  onChange(nodes: Nodes, type: EventType, node: number, zxid: number): void {
    this.onQuietChange(nodes, type, node, zxid);
    this.#watches.onChange(nodes, type, node, zxid);
  }

  onQuietChange(nodes: Nodes, type: EventType | QuietChange, node: number, zxid: number): void {
    this.#report({
      operation: OPERATIONS.get(type)!,
      path: nodes.path(node).toString(),
      zxid,
      cause: this.#cause,
      session: this.#session,
      version: nodes.version(node),
      childrenCreated: nodes.childrenCreated(node),
    });
  }
}
