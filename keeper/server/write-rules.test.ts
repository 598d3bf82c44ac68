import { expect, onTestFinished, test, vi } from "vitest";
import { WriteRule } from "../state/index.js";
import { create, Rig } from "./testing/rig.js";

function rigWith(writeRules, clusterVersion) {
  const rig = new Rig({ writeRules });
  rig.status.clusterVersion = clusterVersion;
  rig.replica.onStatusChange();
  const write = vi.spyOn(rig.replica.state, "write");
  onTestFinished(() => write.mockRestore());
  return { rig, client: rig.connect(), appliedRules: () => write.mock.calls.map((call) => call[5]) };
}

test("a write is applied with the rules that it was sent with, whatever the settings are by then", () => {
  const { rig, client, appliedRules } = rigWith(WriteRule.EnforceQuota, 2);
  client.send(create("/a"), create("/b"));
  rig.replica.settings = { ...rig.replica.settings, writeRules: 0 };
  client.send(create("/c"));
  rig.settle();
  expect(client.takeReplies()).toEqual(["ok", "ok", "ok"]);
  expect(appliedRules()).toEqual([WriteRule.EnforceQuota, WriteRule.EnforceQuota, 0]);
});

test("at cluster version 1 the rules stay out of the log, and the server says so once", () => {
  const { rig, client, appliedRules } = rigWith(WriteRule.EnforceQuota, 1);
  client.send(create("/a"), create("/b"));
  rig.settle();
  expect(appliedRules()).toEqual([0, 0]);
  expect(rig.lines.filter((line) => line.includes("cluster version 2"))).toHaveLength(1);
});

test("an unknown rule in the log is named with its entry", () => {
  const { rig, client } = rigWith(2 ** 30, 2);
  client.send(create("/a"));
  expect(() => rig.settle()).toThrow(/log entry 2 holds a command of write rules 1073741824, .*newer version/);
});
