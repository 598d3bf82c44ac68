import { expect, test } from "vitest";
import { ConfigFolder, loadFiles, type Files } from "../../config/testing/files.js";
import { translateZooCfg } from "./zoo-cfg.js";

function translated(files: Files) {
  const folder = new ConfigFolder(files);
  const { xml, notes } = translateZooCfg(folder.path("zoo.cfg"), {});
  return { folder, xml, notes, load: () => loadFiles({ "keeper.xml": xml }).config };
}

const ENSEMBLE = `# Three voters and an observer
tickTime = 2000
initLimit=10
dataDir=$DIR/data
dataLogDir: $DIR/logs
clientPort=2181
4lw.commands.whitelist=ruok, \\
    mntr
vault.password=hunter2
server.1=zk1:2888:3888
server.2=[2001:db8::2]:2889:3888:participant;2181
server.3=10.0.0.3:2888:3888|10.1.0.3:2888:3888
server.4=zk4:2888:3888:observer;0.0.0.0:2181
`;

test.each([
  ["as on Unix", ENSEMBLE],
  ["as on Windows", `\ufeff${ENSEMBLE.replaceAll("\n", "\r\n")}`],
])("an ensemble's file, saved %s, becomes a configuration that loads", (_, text) => {
  const { folder, xml, notes, load } = translated({ "zoo.cfg": text, "data/myid": "2\n" });
  expect(load()).toMatchObject({
    serverId: 2,
    tcpPort: 2181,
    listen: { hosts: ["0.0.0.0", "::"] },
    minSessionTimeoutMs: 4000,
    maxSessionTimeoutMs: 40_000,
    fourLetterAllowList: "ruok,mntr,srvr",
    logStoragePath: folder.path("logs/keeper/logs"),
    snapshotStoragePath: folder.path("data/keeper/snapshots"),
    members: [
      { id: 1, host: "zk1", port: 2888, voter: true },
      { id: 2, host: "2001:db8::2", port: 2889, voter: true },
      { id: 3, host: "10.0.0.3", port: 2888, voter: true },
      { id: 4, host: "zk4", port: 2888, voter: false },
    ],
  });
  expect(notes.join("\n")).toMatch(/zoo\.cfg:9: vault\.password concerns SECURITY, and is NOT carried over/);
  expect(loadFiles({ "keeper.xml": xml }).warnings.join()).not.toContain("no meaning");
  expect(xml + notes.join()).not.toContain("hunter2");
});

test("a standalone server becomes a cluster of one", () => {
  const config = translated({ "zoo.cfg": "dataDir=$DIR/\\u00e4\nclientPort=2181\nclientPortAddress=127.0.0.1" }).load();
  expect(config).toMatchObject({ serverId: 1, listen: { hosts: ["127.0.0.1"] }, maxSessionTimeoutMs: 60_000 });
  expect(config.snapshotStoragePath).toMatch(/\/ä\/keeper\/snapshots$/);
});

test("members and the client port may come from the dynamic file", () => {
  const { load } = translated({
    "zoo.cfg": "dataDir=$DIR\ndynamicConfigFile=zoo.cfg.dynamic.1",
    "zoo.cfg.dynamic.1": "server.1=a:2888:3888;10.0.0.1:2191\nserver.2=b:2888:3888;2192",
    myid: "1",
  });
  expect(load()).toMatchObject({ tcpPort: 2191, listen: { hosts: ["10.0.0.1"] }, members: [{ id: 1 }, { id: 2 }] });
});

test("the XML gives the settings that a start from the zoo.cfg does", () => {
  const { folder, load } = translated({
    "zoo.cfg": ENSEMBLE.replace(/vault.*/, "reconfigEnabled=true"),
    "data/myid": "4",
  });
  expect(JSON.stringify(load())).toBe(JSON.stringify(folder.load().config));
});

test("a missing id is left to the operator", () => {
  const { notes } = translated({ "zoo.cfg": "dataDir=$DIR\nserver.1=a:1:2\nserver.2=b:1:2" });
  expect(notes.join("\n")).toMatch(/Add <server_id>/);
});
