import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import type { ConnectionStatus, Traffic as TrafficStatus } from "../../../../fourletter/index.js";
import { OpCode } from "../../../protocol/codes.js";
import type { Connection } from "../../connections/connection.js";
import { Traffic } from "../../connections/traffic.js";
import { addressOf } from "../../connections/tcp-client-socket.js";

/** Operation names as ClickHouse Keeper prints them: the names in `OpCode`, with the exceptions listed below. */
const OPERATION_NAMES = new Map<number, string>([
  ...Object.entries(OpCode).map(([name, opcode]) => [opcode, name] as const),
  [OpCode.Delete, "Remove"],
  [OpCode.GetData, "Get"],
  [OpCode.SetData, "Set"],
  [OpCode.GetAcl, "GetACL"],
  [OpCode.SetAcl, "SetACL"],
  [OpCode.GetChildren, "SimpleList"],
  [OpCode.GetChildren2, "List"],
]);

export function trafficStatus({ received, sent, latency }: Traffic): TrafficStatus {
  return { received, sent, latency };
}

export function clientStatus({ socket, session, stats, queue, congested }: Connection): ConnectionStatus {
  const last = stats.lastReply;
  return {
    ...trafficStatus(stats.traffic),
    address: socket.remote,
    establishedAtMs: stats.establishedAtMs,
    secure: socket.secure === true,
    reading: !congested,
    outstanding: queue.length,
    session: { id: session.id, timeoutMs: session.timeoutMs },
    last: last && { ...last, name: OPERATION_NAMES.get(last.opcode) ?? String(last.opcode) },
  };
}

/** A connection that has sent a four-letter command. */
export function askerStatus(socket: Socket, establishedAtMs: number): ConnectionStatus {
  return {
    ...trafficStatus(new Traffic()),
    address: addressOf(socket),
    establishedAtMs,
    secure: socket instanceof TLSSocket,
    reading: false,
    outstanding: 0,
    session: undefined,
    last: undefined,
  };
}
