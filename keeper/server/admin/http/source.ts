import type { StatusSource } from "../../../../fourletter/index.js";
import type { RaftStatus } from "../../../../raft/types.js";
import type { AclEntry, ChildPage, ChildQuery } from "../../../state/contract.js";

interface Znode {
  /** The fields of the `Stat`, as text and in their order on the wire. */
  readonly stat: Readonly<Record<string, string>>;
  readonly data: Buffer | null;
  readonly acl: readonly AclEntry[];
  readonly childCount: number;
  /** Undefined unless it was asked for. */
  readonly page: ChildPage | undefined;
}

export type Browsed = Znode | "missing" | "denied";

/** What the HTTP endpoints need to know beyond what the four-letter commands do. */
export interface HttpSource extends StatusSource {
  cluster(): RaftStatus;
  /** Both are undefined if there is none. */
  lastSnapshot(): Promise<{ readonly zxid: number | undefined; readonly writtenAtMs: number | undefined }>;
  overMemoryLimit(): boolean;
  /** Reads as a client that has proved no identity at all. */
  browse(path: string, children: ChildQuery | undefined): Promise<Browsed>;
}
