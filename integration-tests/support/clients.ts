// Clients that do not outlive their test.
import { onTestFinished } from "vitest";
import { type Address, type Client, connect, type ConnectOptions } from "../../keeper/client/index.js";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";
import type { KeeperServer } from "./keeper.js";

/**
 * For a session that a test lets expire. A server closes a connection that the leader has not confirmed within a third
 * of this, and on a busy machine a new cluster can take over half a second for one round.
 */
export const BRIEF_SESSION_MS = 6000;

/** An ordinary client, whose session ends with the test. */
export async function clientOf({ host, port }: Address, options: Partial<ConnectOptions> = {}): Promise<Client> {
  const client = await connect({ host, port, ...options });
  onTestFinished(() => client.close());
  return client;
}

/** The end of the test only drops its connection, so its server need not answer by then. */
export async function connectForTest(options: ConnectOptions): Promise<Client> {
  const client = await connect(options);
  onTestFinished(() => client.destroy());
  return client;
}

/** Tries again as any client would, since a server takes none during an election. */
export function patientClientOf({ id, port }: KeeperServer, options: Partial<ConnectOptions> = {}): Promise<Client> {
  const attempt = () => connectForTest({ port, sessionTimeoutMs: 90_000, ...options }).catch(() => undefined);
  return waitUntil(`server ${id} takes a client`, attempt);
}

export async function withClient<T>(
  { port }: KeeperServer,
  use: (client: Client) => Promise<T>,
  options: Partial<ConnectOptions> = {},
): Promise<T> {
  const client = await connect({ port, ...options });
  try {
    return await use(client);
  } finally {
    client.destroy();
  }
}
