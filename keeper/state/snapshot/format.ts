/** The state's part of a snapshot, as docs/formats.md gives it. Each chunk is the version and then whole records. */

export const FORMAT_VERSION = 1;

export const RecordType = { Header: 1, Session: 2, Acl: 3, End: 4 } as const;

/** A node's type byte has `Node` set, and says which optional fields follow. */
export const NodeBit = {
  Node: 0x80,
  Modified: 1,
  Parent: 2,
  AclChanged: 4,
  Ephemeral: 8,
  Container: 16,
  Ttl: 32,
} as const;
