/** Whether the config file's member list is an edit to carry out, or only a list that the cluster has moved on from. */
import { isWildcard, type Member } from "../types.js";
import { findMember, type Membership, sameRoles } from "./membership.js";
import type { Node } from "./node.js";

/** The list to move towards, if this server's file has been edited or an earlier leader has left work unfinished. */
export function goalOf({ settings, configured, hard, membership }: Node): readonly Member[] | undefined {
  const isEdited = settings.followConfiguredMembers && !sameRoles(configured, hard.followedMembers);
  return isEdited ? configured : membership?.goal;
}

export function wantedMembers(node: Node): readonly Member[] {
  return node.target ?? goalOf(node) ?? node.members;
}

export function isAt(listed: Member, members: readonly Member[] | undefined): boolean {
  const { host, port, clientAddress } = findMember(members, listed.id) ?? {};
  const isSameHost = listed.host === host || isWildcard(listed.host);
  return isSameHost && listed.port === port && (listed.clientAddress ?? clientAddress) === clientAddress;
}

/** The file's members whose addresses win over the log's. Where the application can move members, only edits do. */
export function overridingAddresses({ settings, configured, hard, members }: Node): readonly Member[] {
  if (settings.followConfiguredMembers) return configured;
  // A founder whose file gave its host as 0.0.0.0 has left it to the others to say where it is.
  const lacksHost = ({ id }: Member): boolean => isWildcard(findMember(members, id)?.host ?? "");
  return configured.filter((member) => !isAt(member, hard.followedMembers) || lacksHost(member));
}

function noteFollowedAddresses(node: Node): void {
  const { log, hard, durable } = node;
  const committed = log.memberships.at(log.commitIndex)?.members;
  const followed = node.configured.filter((member) => !isAt(member, hard.followedMembers) && isAt(member, committed));
  if (followed.length === 0) return;
  const others = hard.followedMembers.filter(({ id }) => !findMember(followed, id));
  durable.setFollowedMembers([...others, ...followed]);
}

/** Once the file has been edited, even a return to its old list is an edit: the cluster may have moved meanwhile. */
export function noteNewEdit({ settings, configured, hard, durable }: Node): void {
  if (!settings.followConfiguredMembers || hard.followedMembers.length === 0 || hard.history.cluster === 0) return;
  if (!sameRoles(configured, hard.followedMembers)) durable.setFollowedMembers([]);
}

/** Once the cluster has taken up an edit, the file has had its say, and cannot undo what is changed later. */
export function noteFollowedEdit(node: Node): void {
  const { settings, configured, hard, durable, log } = node;
  if (configured === hard.followedMembers) return;
  if (!settings.followConfiguredMembers) return noteFollowedAddresses(node);
  if (sameRoles(configured, hard.followedMembers)) return;
  const agrees = (list?: Membership): boolean => list !== undefined && sameRoles(list.goal ?? list.members, configured);
  if (agrees(log.memberships.at(log.commitIndex)) && agrees(node.membership)) durable.setFollowedMembers(configured);
}
