/** How the process's limit on open files is shared out. A log that cannot open a file stops the server. */

/** The runtime's own, the listening sockets, LevelDB's 74, snapshots, log files and the backup socket's 8. */
const FOR_FILES = 128;
/** 64 connections to the Raft port that have not yet shown themselves to be peers, and those of the peers. */
const FOR_PEERS = 96;
/** Over all HTTP ports and addresses. */
export const HTTP_CONNECTIONS = 64;
/** Beyond the clients' limit, for four-letter commands. */
export const PROBE_CONNECTIONS = 32;

/** `limit` is -1 where the system does not tell. */
export function descriptorsForClients(limit: number): number {
  if (limit <= 0) return Infinity;
  return Math.max(limit - FOR_FILES - FOR_PEERS - HTTP_CONNECTIONS - PROBE_CONNECTIONS, limit >> 3);
}
