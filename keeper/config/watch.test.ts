import { execFileSync } from "node:child_process";
import { rmSync } from "node:fs";
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from "vitest";
import { TestAuthority } from "../platform/tls/testing/certificates.js";
import { ConfigFolder, keeperXml, member, type Files } from "./testing/files.js";
import type { KeeperConfig } from "./types.js";
import { watchConfig } from "./watch.js";

beforeEach(() => void vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] }));
afterEach(() => void vi.useRealTimers());

function watch(files: Files) {
  const folder = new ConfigFolder(files);
  const changes: KeeperConfig[] = [];
  const lines: string[] = [];
  const note = (line: string) => void lines.push(line);
  const log = { debug: note, info: note, warn: note, error: note };
  const watcher = watchConfig(folder.source, folder.load(), log, (config) => changes.push(config));
  onTestFinished(() => watcher.close());
  /** Lets four polls run. Each sets the timer for the next once it has looked at the files. */
  const edit = async (edited: Files) => {
    folder.write(edited);
    for (let polls = 0; polls < 4 && vi.getTimerCount() > 0; polls++) {
      vi.advanceTimersToNextTimer();
      while (vi.getTimerCount() === 0) await new Promise(setImmediate);
    }
  };
  return { folder, watcher, changes, lines, edit };
}

test("nothing is said while nothing changes", async () => {
  const { changes, lines, edit } = watch({
    "k.xml": keeperXml({ top: "<macros/><client_password>a</client_password>" }),
  });
  await edit({});
  expect([changes, lines]).toEqual([[], []]);
});

test("live settings apply, and the others are named and keep their values", async () => {
  const { changes, lines, edit } = watch({ "k.xml": keeperXml() });
  await edit({});
  await edit({
    "k.d/new.yaml": `{logger: {level: error}, keeper_server: {tcp_port: 7000, superdigest: "super:hunter2",
      coordination_settings: {quorum_reads: 1, snapshots_to_keep: 9}}}`,
  });
  expect(changes).toMatchObject([
    { quorumReads: true, tcpPort: 9181, superDigest: undefined, logger: { level: "error" } },
  ]);
  expect(Object.fromEntries(changes[0].described)).toMatchObject({ quorum_reads: "true", snapshots_to_keep: "3" });
  expect(lines).toEqual([
    "These changes take effect only after a restart: keeper_server.tcp_port, keeper_server.superdigest, " +
      "keeper_server.coordination_settings.snapshots_to_keep",
    "Reloaded the configuration",
  ]);
});

test("a bad edit is logged once and ignored until it is mended", async () => {
  const { changes, lines, edit, watcher } = watch({ "k.xml": keeperXml() });
  await edit({ "k.xml": keeperXml({ raft: member(1) + member(1) }) });
  expect([changes, lines]).toEqual([[], [expect.stringMatching(/is ignored: .*k\.xml:8: .*duplicate server id 1/)]]);
  expect(() => watcher.reloadNow()).toThrow("duplicate server id 1");
  await edit({ "k.xml": keeperXml({ raft: member(1) + member(2) }) });
  expect(changes).toMatchObject([{ members: [{ id: 1 }, { id: 2 }] }]);
});

test("a running server may be taken off its own list", () => {
  const { folder, changes, watcher } = watch({ "k.xml": keeperXml({ raft: member(1) + member(2) }) });
  folder.write({ "k.xml": keeperXml({ raft: member(2) }) });
  watcher.reloadNow();
  expect(changes).toMatchObject([{ serverId: 1, raftPort: 9231, members: [{ id: 2 }] }]);
});

test("a Raft port on loopback is said to need a restart for remote members", async () => {
  const { lines, edit } = watch({ "k.xml": keeperXml() });
  await edit({ "k.xml": keeperXml({ raft: member(1, "one.example") + member(2, "two.example") }) });
  expect(lines).toContain("These changes take effect only after a restart: the address of this server's Raft port");
});

test("the include file is watched, but nothing is once closed", async () => {
  const { changes, edit, watcher } = watch({
    "k.xml": keeperXml({ top: "<include_from>parts.yaml</include_from>", coordination: '<quorum_reads incl="q"/>' }),
    "parts.yaml": "q: no",
  });
  await edit({});
  await edit({ "parts.yaml": "q: yes" });
  watcher.close();
  await edit({ "parts.yaml": "q: no" });
  expect(changes).toMatchObject([{ quorumReads: true }]);
});

test("a renewed certificate is taken up once its key has arrived too", async () => {
  const authority = new TestAuthority();
  const [old, renewed] = ["old", "renewed"].map((commonName) => authority.issue({ commonName }));
  const { changes, lines, edit } = watch({
    "k.xml": keeperXml({ server: "<tcp_port_secure>9281</tcp_port_secure>" }),
    "k.d/tls.yaml": "openSSL: {server: {certificateFile: $DIR/crt, privateKeyFile: $DIR/key}}",
    crt: old.certificate,
    key: old.key,
  });
  await edit({});
  await edit({ crt: renewed.certificate });
  expect(changes).toEqual([]);
  await edit({ key: renewed.key });
  expect(changes.map(({ clientTls }) => String(clientTls?.cert))).toEqual([renewed.certificate]);
  await edit({ "k.d/trust.yaml": "openSSL: {server: {caConfig: $DIR/ca}}", ca: authority.certificate });
  expect(lines).toContain("These changes take effect only after a restart: asking clients for certificates");
});

const peerPassword = (more = "") => `<peer_authentication><password>a</password>${more}</peer_authentication>`;

test.each([
  ["", peerPassword()],
  [peerPassword(), ""],
  [peerPassword("<account><password>old</password></account>"), peerPassword()],
])("peers' passwords that change from %j to %j are said to need a restart", async (before, after) => {
  const { lines, edit } = watch({ "k.xml": keeperXml({ server: before }) });
  await edit({ "k.xml": keeperXml({ server: after }) });
  expect(lines).toEqual([expect.stringMatching(/only after a restart: .*peer_authentication/)]);
});

test("a named pipe is not opened again", async () => {
  const { folder, lines, edit } = watch({ "k.xml": keeperXml() });
  rmSync(folder.path("k.xml"));
  execFileSync("mkfifo", [folder.path("k.xml")]);
  await edit({});
  expect(lines).toEqual([expect.stringMatching(/k\.xml is a pipe, which can be read only at a start/)]);
});
