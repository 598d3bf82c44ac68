/** A client for any server that speaks ZooKeeper's protocol. The tools, the tests and `library/` share it. */
import { ErrorCode } from "../protocol/codes.js";
import type { Stat } from "../protocol/stat.js";
import { Connection, type ConnectOptions } from "./connection.js";
import { tolerate } from "./errors.js";
import { op, type Operation, type ReadOptions } from "./operations.js";
import { logIn } from "./sasl.js";

export type { Stat };
export type { ConnectOptions, OnReply } from "./connection.js";
export { errorName, hasCode, MultiError, RequestError, tolerate } from "./errors.js";
export { ListFilter, op, type Operation, type Part, type Request, WatchType } from "./operations.js";
export { type Acl, CREATOR_ACL, OPEN_ACL, type WatchEvent } from "./records.js";
export { type Address, fourLetter } from "./socket.js";

type Methods = {
  readonly [Name in keyof typeof op]: (
    ...args: Parameters<(typeof op)[Name]>
  ) => Promise<ReturnType<ReturnType<(typeof op)[Name]>["read"]>>;
};

/** A connection with a method for each operation: `client.getData(path)` is `client.send(op.getData(path))`. */
export type Client = Connection & Methods & { exists(path: string, options?: ReadOptions): Promise<Stat | undefined> };

export async function connect(options: ConnectOptions): Promise<Client> {
  const connection = await Connection.open(options, async (opened) => {
    if (options.sasl !== undefined) await logIn(opened, options.sasl);
    if (options.identity !== undefined) await opened.send(op.auth("digest", options.identity));
  });
  const builders = Object.entries(op) as [string, (...args: unknown[]) => Operation][];
  const methods = builders.map(([name, build]) => [name, (...args: unknown[]) => connection.send(build(...args))]);
  return Object.assign(connection, Object.fromEntries(methods) as Methods, {
    exists: (path: string, read?: ReadOptions) => tolerate(connection.send(op.stat(path, read)), ErrorCode.NoNode),
  });
}
