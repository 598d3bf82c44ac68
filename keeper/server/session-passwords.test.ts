import { expect, test } from "vitest";
import { zookeeperPassword } from "../protocol/session-password.js";
import { Rig } from "./testing/rig.js";

test.for([
  { zookeeperPasswords: true, clusterVersion: 2, derived: true },
  { zookeeperPasswords: true, clusterVersion: 1, derived: false },
  { zookeeperPasswords: false, clusterVersion: 2, derived: false },
])("a session has ZooKeeper's password only when asked and understood: %o", (row) => {
  const rig = new Rig({ zookeeperPasswords: row.zookeeperPasswords });
  rig.status.clusterVersion = row.clusterVersion;
  rig.replica.onStatusChange();
  const { id, password } = rig.connect().session;
  expect([password.length, password.equals(zookeeperPassword(id))]).toEqual([16, row.derived]);
  expect(rig.connect({ id, password }).session.id).toBe(id);
  expect(rig.connect({ id, password: Buffer.alloc(0) }).session.id).toBe(0n);
});
