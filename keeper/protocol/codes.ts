/** The numbers of ZooKeeper's wire protocol and of ClickHouse Keeper's extensions to it. */

export const OpCode = {
  Close: -11,
  Create: 1,
  Delete: 2,
  Exists: 3,
  GetData: 4,
  SetData: 5,
  GetAcl: 6,
  SetAcl: 7,
  GetChildren: 8,
  Sync: 9,
  Ping: 11,
  GetChildren2: 12,
  Check: 13,
  Multi: 14,
  Create2: 15,
  Reconfig: 16,
  CheckWatches: 17,
  RemoveWatches: 18,
  CreateContainer: 19,
  CreateTtl: 21,
  MultiRead: 22,
  Auth: 100,
  SetWatches: 101,
  Sasl: 102,
  GetEphemerals: 103,
  GetAllChildrenNumber: 104,
  SetWatches2: 105,
  AddWatch: 106,
  WhoAmI: 107,
  FilteredList: 500,
  CheckNotExists: 501,
  CreateIfNotExists: 502,
  RemoveRecursive: 503,
  CheckStat: 504,
  TryRemove: 505,
  FilteredListWithStatsAndData: 506,
  ListRecursive: 507,
  /** Keeper's own. The three after it exist only as its parts. */
  ExtendedMulti: 700,
  CheckSubtree: 701,
  RaiseSequence: 702,
  Recreate: 703,
} as const;

export const ErrorCode = {
  Ok: 0,
  SystemError: -1,
  RuntimeInconsistency: -2,
  ConnectionLoss: -4,
  MarshallingError: -5,
  Unimplemented: -6,
  OperationTimeout: -7,
  BadArguments: -8,
  OutOfMemory: -10,
  NewConfigNoQuorum: -13,
  ReconfigInProgress: -14,
  NoNode: -101,
  NoAuth: -102,
  BadVersion: -103,
  NoChildrenForEphemerals: -108,
  NodeExists: -110,
  NotEmpty: -111,
  SessionExpired: -112,
  InvalidAcl: -114,
  AuthFailed: -115,
  SessionMoved: -118,
  NotReadOnly: -119,
  NoWatcher: -121,
  ReconfigDisabled: -123,
  AuthenticationRequired: -124,
  QuotaExceeded: -125,
} as const;
export type ErrorCode = (typeof ErrorCode)[keyof typeof ErrorCode];

export const SpecialXid = { WatchEvent: -1, Ping: -2, Auth: -4, SetWatches: -8 } as const;

export const EventType = { Created: 1, Deleted: 2, DataChanged: 3, ChildrenChanged: 4 } as const;
export type EventType = (typeof EventType)[keyof typeof EventType];
export const EVENT_NAMES = new Map<number, string>(Object.entries(EventType).map(([name, type]) => [type, name]));

export const CreateMode = {
  Persistent: 0,
  Ephemeral: 1,
  Sequential: 2,
  EphemeralSequential: 3,
  Container: 4,
  Ttl: 5,
  TtlSequential: 6,
} as const;

export const Permission = { Read: 1, Write: 2, Create: 4, Delete: 8, Admin: 16, All: 31 } as const;

/** In the order of their bits in `/keeper/feature_flags`. */
export const FEATURE_FLAGS = [
  "filtered_list",
  "multi_read",
  "check_not_exists",
  "create_if_not_exists",
  "remove_recursive",
  "multi_watches",
  "check_stat",
  "persistent_watches",
  "create_with_stats",
  "try_remove",
  "list_with_stat_and_data",
  "get_children_recursive",
  "create_ttl",
  "create_container",
] as const;
export type FeatureFlag = (typeof FEATURE_FLAGS)[number];
export type FeatureFlags = Readonly<Record<FeatureFlag, boolean>>;

/** The length of the password in a handshake. */
export const PASSWORD_BYTES = 16;
