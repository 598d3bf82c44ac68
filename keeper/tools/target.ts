import type { Address, ConnectOptions } from "../client/index.js";

/** The servers that a tool works on, and how it connects to them. */
export interface Target {
  readonly servers: readonly Address[];
  readonly options: Omit<ConnectOptions, "port">;
}
