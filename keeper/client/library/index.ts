/** `znode-keeper/client`. Whatever it exports is a promise to programs. */
import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { ErrorCode, PASSWORD_BYTES } from "../../protocol/codes.js";
import { hasCode } from "../errors.js";
import { Roaming } from "../roaming.js";
import { findServers } from "../servers.js";
import type { Client, ConnectOptions } from "./api.js";
import { createClient } from "./client.js";
import { KeeperError } from "./error.js";
import { Chroot } from "./paths.js";
import { pauseMs, Session } from "./session.js";
import { Watches } from "./watches.js";

export type * from "./api.js";
export { KeeperError, type KeeperErrorCode } from "./error.js";

const DEFAULT_PORT = 2181;
const OPTIONS = ["sessionTimeoutMs", "connectTimeoutMs", "digest", "sasl", "password", "tls", "signal"];

/** `connectString` is `host:port,host:port/chroot`, where the ports and the chroot may be left out. */
export async function connect(connectString: string, options: ConnectOptions = {}): Promise<Client> {
  validate(connectString, options);
  const { sessionTimeoutMs, connectTimeoutMs = 10_000, digest, sasl, password, tls, signal } = options;
  const [, hosts, root] = /^([^/]*)(.*)$/s.exec(connectString.trim())!;
  const servers = await findServers(hosts, [DEFAULT_PORT], connectTimeoutMs);
  // Clients with one list spread over its servers.
  servers.push(...servers.splice(0, randomInt(servers.length)));
  const roaming = new Roaming(servers, {
    ...{ sessionTimeoutMs, sasl, password },
    identity: digest && `${digest.username}:${digest.password}`,
    tls: tls === true ? {} : tls || undefined,
    connectTimeoutMs: Math.ceil(connectTimeoutMs / servers.length),
    pings: false,
    onEvent: (event) => watches.onEvent(event),
  });
  const session = new Session(roaming);
  const watches = new Watches(session);
  await firstConnection(session, performance.now() + connectTimeoutMs, signal);
  return createClient(session, watches, new Chroot(root));
}

async function firstConnection(session: Session, deadlineMs: number, signal: AbortSignal | undefined): Promise<void> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await session.connect(signal);
    } catch (error) {
      signal?.throwIfAborted();
      const { message } = error as Error;
      if (hasCode(error, ErrorCode.AuthFailed)) throw new KeeperError("AuthFailed", message);
      if (hasCode(error, ErrorCode.AuthenticationRequired)) throw new KeeperError("AuthenticationRequired");
      if (performance.now() >= deadlineMs) throw new KeeperError("NotConnected", message);
    }
    await sleep(pauseMs(attempt));
  }
}

function validate(connectString: string, options: ConnectOptions): void {
  if (typeof connectString !== "string") throw new TypeError('connect takes a string such as "localhost:2181"');
  const unknown = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (unknown) throw new TypeError(`unknown option "${unknown}"; the options are ${OPTIONS.join(", ")}`);
  for (const name of ["sessionTimeoutMs", "connectTimeoutMs"] as const) {
    const value = options[name] ?? 1;
    if (!Number.isInteger(value) || value < 1 || value >= 2 ** 31) {
      throw new RangeError(`"${name}" must be a whole number from 1 to 2^31 - 1`);
    }
  }
  for (const name of ["digest", "sasl"] as const) {
    const login = options[name];
    if (login !== undefined && (typeof login.username !== "string" || typeof login.password !== "string")) {
      throw new TypeError(`"${name}" must be { username, password }`);
    }
  }
  if (Buffer.byteLength(options.password ?? "") > PASSWORD_BYTES) {
    throw new RangeError(`"password" has at most ${PASSWORD_BYTES} bytes`);
  }
}
