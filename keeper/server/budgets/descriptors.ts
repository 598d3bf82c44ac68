/** How the process's limit on open files is shared out. A log that cannot open a file stops the server. */

/** The runtime's own, the listening sockets, LevelDB's 74, snapshots, log files and the backup socket's 8. */
const FOR_FILES = 128;
/** The Raft port takes 64 connections of peers, and 64 that have not yet shown whose they are. */
const FOR_PEERS = 128;
/** Over all HTTP ports and addresses. */
export const HTTP_CONNECTIONS = 64;
/** Beyond the clients' limit, for four-letter commands. */
export const PROBE_CONNECTIONS = 32;

/** `limit` is -1 where the system does not tell. */
export function descriptorsForClients(limit: number, servesHttp: boolean): number {
  if (limit <= 0) return Infinity;
  const reserved = FOR_FILES + FOR_PEERS + PROBE_CONNECTIONS + (servesHttp ? HTTP_CONNECTIONS : 0);
  return Math.max(limit - reserved, limit >> 3);
}
