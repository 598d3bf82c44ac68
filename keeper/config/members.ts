import { hostname, networkInterfaces } from "node:os";
import type { Member } from "../../raft/types.js";
import { childrenNamed, configError, type Element } from "./document/element.js";
import type { SettingsReader } from "./reader.js";
import { MEMBER, SECTIONS } from "./settings.js";

const PATH = SECTIONS.raft.path;

interface MemberList {
  readonly members: Member[];
  readonly startingAsFollower: Set<number>;
}

export function isLoopback(host: string): boolean {
  return /^(localhost\.?|127(\.\d+){3}|[0:]*:0*1)$/i.test(host);
}

export function readMembers(reader: SettingsReader, checkHostnames: boolean): MemberList {
  const elements = reader.find(PATH)?.children.filter((child) => child.name.startsWith("server")) ?? [];
  if (elements.length === 0) throw reader.fault(PATH, "must list at least one <server>");
  const list: MemberList = { members: [], startingAsFollower: new Set() };
  const seen = new Map<string, Element>();
  for (const element of elements) {
    const member = readMember(reader, element, list.startingAsFollower);
    for (const label of [`server id ${member.id}`, `address ${member.host.toLowerCase()}:${member.port}`]) {
      const first = seen.get(label);
      if (first) throw configError(element.origin, `${PATH} has a duplicate ${label}; the first is at ${first.origin}`);
      seen.set(label, element);
    }
    list.members.push(member);
  }
  const unreachable = list.members.find((member) => member.port === 0);
  if (unreachable !== undefined && list.members.length > 1) {
    throw reader.fault(PATH, `has port 0 for server ${unreachable.id}, where the other servers cannot reach it`);
  }
  ensureLeader(reader, list.members);
  if (list.startingAsFollower.size === list.members.length) {
    throw reader.fault(PATH, "has start_as_follower on every server, so none would start the first election");
  }
  if (checkHostnames) checkReachable(reader, list.members);
  return list;
}

/** In ClickHouse Keeper, a leader of priority 0 resigns at once, unless it is the only voter. */
function ensureLeader(reader: SettingsReader, members: Member[]): void {
  const voters = members.filter((member) => member.voter);
  if (voters.some((member) => member.priority > 0)) return;
  if (voters.length !== 1) {
    throw reader.fault(PATH, "has no server that can lead: one needs can_become_leader and a priority above 0");
  }
  const [only] = voters;
  members[members.indexOf(only)] = { ...only, priority: 1 };
  reader.warn(PATH, `has no voter but server ${only.id}, so its priority is raised to 1`);
}

function readMember(reader: SettingsReader, element: Element, startingAsFollower: Set<number>): Member {
  const path = `${PATH}.${element.name}`;
  reader.used.add(element);
  const values = reader.section(path, MEMBER, element);
  const required = <Value>(name: string, value: Value | undefined): Value => {
    if (value === undefined) throw configError(element.origin, `${path}.${name} is missing`);
    const [, second] = childrenNamed(element, name);
    if (second) throw configError(second.origin, `${path}.${name} is given twice; each member needs its own <server>`);
    return value;
  };
  const id = required("id", values.id);
  if (values.start_as_follower) startingAsFollower.add(id);
  return {
    id,
    host: required("hostname", values.hostname),
    port: required("port", values.port),
    voter: values.can_become_leader,
    priority: values.priority,
    ...(values.client_address !== undefined && { clientAddress: values.client_address }),
  };
}

/** Refuses loopback members beside remote ones. Host names are not resolved, since they may not exist yet. */
function checkReachable(reader: SettingsReader, members: readonly Member[]): void {
  const loopback = members.filter((member) => isLoopback(member.host));
  const suspect = loopback.length > 1 || /^localhost/i.test(loopback[0]?.host ?? "");
  if (!suspect || loopback.length === members.length) return;
  const addresses = Object.values(networkInterfaces()).flatMap((list) => list?.map(({ address }) => address) ?? []);
  const remote = members.find(({ host }) => !isLoopback(host) && host !== hostname() && !addresses.includes(host));
  if (remote === undefined) return;
  throw reader.fault(
    PATH,
    `has server ${loopback[0].id} at ${loopback[0].host}, where server ${remote.id} at ${remote.host} cannot reach it; ` +
      "give real host names, or set keeper_server.hostname_checks_enabled to false",
  );
}
