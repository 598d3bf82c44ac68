/** Ends a session for an operator, with the command by which a leader expires one. */
import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "../../../../raft/ports.js";
import type { Raft } from "../../../../raft/types.js";
import type { KeeperConfig } from "../../../config/types.js";
import { Writer } from "../../../protocol/writer.js";
import type { Identity, Session } from "../../../state/contract.js";
import { authenticate, SKIP_ACL_IDENTITY } from "../../../state/index.js";
import { splitSessionId } from "../../../state/sessions.js";
import { beginCommand, CommandKind, writeSessionGeneration } from "../../proposals/commands.js";
import type { ReadScheduler } from "../../sessions/read-scheduler.js";
import { sessionName } from "../../sessions/session-name.js";
import { admitsStrangers } from "../admits-strangers.js";

const POLL_MS = 10;
const PROPOSE_AGAIN_MS = 500;

interface Host {
  readonly replica: { readonly raft: Raft; readonly reads: ReadScheduler; readonly divergence: string | undefined };
  readonly logger: Logger;
  config(): KeeperConfig;
}

/** In hexadecimal after `0x`, or in decimal as a `Stat` shows it, which may be negative. */
export function parseSessionId(text: unknown): bigint {
  const id = typeof text === "string" && /^(0x[\da-f]{1,16}|-?\d{1,20})$/i.test(text) ? BigInt(text) : undefined;
  if (id !== undefined && id >= -(2n ** 63n) && id < 2n ** 64n) return BigInt.asIntN(64, id);
  throw new Error("a session id is a string with a 64-bit number, in decimal or after 0x");
}

function identitiesFor(credentials: string | undefined, config: KeeperConfig): Identity[] {
  const { superDigest, authentication } = config;
  const proved =
    credentials === undefined
      ? []
      : authenticate("digest", Buffer.from(credentials), superDigest, [], authentication.digestAlgorithm);
  if (proved === undefined) throw new Error("the identity is not accepted");
  if (!admitsStrangers(config) && !proved.some(({ scheme }) => scheme === "super")) {
    throw new Error("clients need a password or a certificate here, so it takes the identity of superdigest");
  }
  return authentication.skipsAcls ? [...proved, SKIP_ACL_IDENTITY] : proved;
}

export function proposeSessionEnd(raft: Raft, session: Session): void {
  const writer = new Writer();
  const frame = beginCommand(writer, CommandKind.ExpireSessions);
  writeSessionGeneration(writer, session).endFrame(frame);
  raft.propose(writer.take(), 1);
}

/** Resolves once this server has applied the end. `credentials` is `user:password` of the digest scheme. */
export async function closeSession(host: Host, id: bigint, credentials: string | undefined): Promise<void> {
  const { raft, reads, divergence } = host.replica;
  const config = host.config();
  const identities = identitiesFor(credentials, config);
  const name = sessionName({ id });
  const find = (): Promise<Session | undefined> => reads.read((state) => state.session(...splitSessionId(id)));
  const deadlineMs = performance.now() + config.operationTimeoutMs;
  async function pause(failure: string): Promise<void> {
    if (performance.now() > deadlineMs) throw new Error(failure);
    await delay(POLL_MS);
  }

  if (divergence !== undefined || !raft.status().serving) throw new Error("this server is not serving requests");
  // The session, or its newest ephemeral node, may not have reached this server yet.
  let isCurrent = false;
  raft.confirm(Buffer.alloc(0), () => (isCurrent = true));
  while (!isCurrent) await pause("no leader answered within operation_timeout_ms");
  let session = await find();
  if (session === undefined) throw new Error(`there is no session ${name}`);
  if (!(await reads.readLong((state) => state.mayDeleteEphemerals(id, identities, config.checkNodeAclOnRemove)))) {
    throw new Error(`session ${name} has ephemeral nodes that this identity may not delete`);
  }

  host.logger.warn(`Closing session ${name}, as an operator has asked`);
  // A proposal may be lost, and does nothing if the session has moved to a new connection meanwhile.
  for (let proposedAtMs = -Infinity; session !== undefined; session = await find()) {
    if (performance.now() - proposedAtMs >= PROPOSE_AGAIN_MS) {
      proposedAtMs = performance.now();
      proposeSessionEnd(raft, session);
    }
    await pause(`session ${name} did not end within operation_timeout_ms, and may still do so`);
  }
}
