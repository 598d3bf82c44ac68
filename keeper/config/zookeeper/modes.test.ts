import { expect, test } from "vitest";
import { loadFiles } from "../testing/files.js";

const load = (lines, env = {}) => loadFiles({ "zoo.cfg": `dataDir=/data\nclientPort=2181\n${lines}` }, { env });

test("ZooKeeper's defaults limit only the connections from one address", () => {
  expect(load("").config).toMatchObject({
    enforceQuota: false,
    readOnlyDelayMs: undefined,
    maxClientConnections: 60,
    maxPortConnections: 0,
    auditLogFile: undefined,
  });
});

test("each key is followed", () => {
  const lines =
    "tickTime=5000\nenforceQuota=true\nmaxClientCnxns=0\nmaxCnxns=7\naudit.enable=true\nlocalSessionsEnabled=true";
  const { config, warnings } = load(lines, { JVMFLAGS: "-Dreadonlymode.enabled=true" });
  expect(warnings).toEqual([]);
  expect(config).toMatchObject({
    enforceQuota: true,
    readOnlyDelayMs: 5000,
    maxClientConnections: 0,
    maxPortConnections: 7,
    auditLogFile: "/data/keeper/zookeeper_audit.log",
    fourLetterAllowList: "srvr,isro",
  });
});

test("the audit log goes in ZooKeeper's log folder", () => {
  const fileWith = (env) => load("audit.enable=true", env).config.auditLogFile;
  expect(fileWith({ ZOO_LOG_DIR: "/logs" })).toBe("/logs/zookeeper_audit.log");
  expect(fileWith({ ZOO_LOG_DIR: "/logs", JVMFLAGS: "-Dzookeeper.log.dir=/own" })).toBe("/own/zookeeper_audit.log");
  const zooCfg = "dataDir=/data\nclientPort=2181\naudit.enable=true";
  const { config } = loadFiles({ "zoo.cfg": zooCfg, "zookeeper-env.sh": "export ZOO_LOG_DIR=/script" });
  expect(config.auditLogFile).toBe("/script/zookeeper_audit.log");
});
