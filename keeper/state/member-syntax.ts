/** Members as lines of text, in ZooKeeper's syntax and in ClickHouse Keeper's. */
import type { Member } from "../../raft/types.js";
import { formatAddress } from "../platform/net/address.js";

const MAX_INT = 2 ** 31 - 1;
const HOST = String.raw`\[[0-9a-f:.]{2,45}\]|[\w.-]{1,253}`;
const ADDRESS = String.raw`^server\.(?<id>\d{1,10})\s*=\s*(?<host>${HOST}):(?<port>\d{1,5})`;
const KEEPER_LINE = new RegExp(
  String.raw`${ADDRESS}(?:;(?<role>participant|learner)(?:;(?<priority>\d{1,10}))?)?$`,
  "i",
);
const ZOOKEEPER_LINE = new RegExp(
  String.raw`${ADDRESS}:\d{1,5}(?::(?<role>participant|observer))?(?:;(?:(?<clientHost>${HOST}):)?(?<clientPort>\d{1,5}))?$`,
  "i",
);

export interface MemberLine {
  readonly member: Member;
  readonly syntax: "keeper" | "zookeeper";
}

function isPort(text: string): boolean {
  return Number(text) >= 1 && Number(text) <= 65535;
}

export function parseMemberLine(line: string): MemberLine | undefined {
  const inKeeperSyntax = KEEPER_LINE.exec(line);
  const groups = (inKeeperSyntax ?? ZOOKEEPER_LINE.exec(line))?.groups;
  if (groups === undefined) return undefined;
  const { id, host, port, role = "participant", priority = "1", clientHost = "0.0.0.0", clientPort } = groups;
  if (Number(id) > MAX_INT || Number(priority) > MAX_INT || !isPort(port)) return undefined;
  if (clientPort !== undefined && !isPort(clientPort)) return undefined;
  const member: Member = {
    id: Number(id),
    host: host.replace(/^\[|\]$/g, ""),
    port: Number(port),
    voter: role.toLowerCase() === "participant",
    priority: Number(priority),
    ...(clientPort !== undefined && { clientAddress: `${clientHost}:${Number(clientPort)}` }),
  };
  return { member, syntax: inKeeperSyntax ? "keeper" : "zookeeper" };
}

export function addressOf({ host, port }: Member): string {
  return formatAddress(host, port);
}

export function keeperConfig(members: readonly Member[]): Buffer {
  const lines = members.map(
    (member) =>
      `server.${member.id}=${addressOf(member)};${member.voter ? "participant" : "learner"};${member.priority}`,
  );
  return Buffer.from(lines.join("\n"));
}

/**
 * The election port is 0: there is none, and ZooKeeper's parser refuses a repeat of the quorum port. Curator connects
 * to the client addresses that it finds here and to no others, so they are given for all members or for none.
 *
 * A server that no peer can reach lists nothing, as a standalone ZooKeeper does.
 */
export function zooKeeperConfig(members: readonly Member[], version: number): Buffer {
  if (members.length === 1 && members[0].port === 0) return Buffer.alloc(0);
  const withClients = members.every((member) => member.clientAddress !== undefined);
  const lines = members.map((member) => {
    const client = withClients ? `;${member.clientAddress}` : "";
    return `server.${member.id}=${addressOf(member)}:0:${member.voter ? "participant" : "observer"}${client}\n`;
  });
  return Buffer.from(`${lines.join("")}version=${version.toString(16)}`);
}
