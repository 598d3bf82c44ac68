import { fakeSource } from "../../../../../fourletter/testing/fake-source.js";
import type { RaftStatus } from "../../../../../raft/types.js";
import type { HttpSource } from "../source.js";

export function fakeHttpSource(overrides: Partial<HttpSource> = {}, cluster: Partial<RaftStatus> = {}): HttpSource {
  const source = fakeSource();
  return {
    ...source,
    cluster: () => ({
      ...source.log(),
      ...source.versions(),
      id: 1,
      role: "leader",
      term: 304,
      leaderId: 1,
      serving: true,
      recovering: false,
      joinedRecovery: false,
      members: [1, 2, 3].map((id) => ({ id, host: `keeper-${id}.example`, port: 9234, voter: true, priority: 1 })),
      peers: [
        { id: 2, matchIndex: 303, lagEntries: 0, responding: true, synced: true },
        { id: 3, matchIndex: 296, lagEntries: 7, responding: false, synced: false },
      ],
      ...cluster,
    }),
    lastSnapshot: async () => ({ zxid: 0xab, writtenAtMs: 1_700_000_002_500 }),
    overMemoryLimit: () => false,
    browse: async () => ({
      stat: { version: "0" },
      data: Buffer.from("value"),
      acl: [],
      childCount: 0,
      page: undefined,
    }),
    ...overrides,
  };
}
