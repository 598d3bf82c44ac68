import { describe, expect, onTestFinished, test } from "vitest";
import { HOST, until } from "../../raft/transport/testing/servers.js";
import { loadXml, member } from "../config/testing/files.js";
import { store, STORE_PASSWORD } from "../config/tls/stores/testing/stores.js";
import { createTransport } from "./peer-transport.js";

const STORES = `<openSSL><peer>
  <keyStoreFile>${store("server.jks")}</keyStoreFile><keyStorePassword>${STORE_PASSWORD}</keyStorePassword>
  <caConfig>${store("root.pem")}</caConfig>
</peer></openSSL>`;

const tls = (round: number) => ({
  top: STORES,
  raft: `<secure>${round >= 2}</secure><port_unification>${round < 3}</port_unification>${member(1)}`,
});
const password = (round: number) => ({
  server: `<peer_authentication><password>hunter2</password>
    <require_outgoing>${round >= 2}</require_outgoing><require_incoming>${round >= 3}</require_incoming>
  </peer_authentication>`,
});

async function start(serverId: number, xml: Parameters<typeof loadXml>[0]) {
  const config = { ...loadXml(xml).config, serverId, raftPort: 0 };
  const lines: string[] = [];
  const note = (line: string) => void lines.push(line);
  const transport = createTransport(() => config, { debug() {}, info: note, warn: note, error: note });
  onTestFinished(() => transport.close());
  await transport.start({ onMessage: (_, message) => note(`heard ${message}`), onConnected() {}, onDisconnected() {} });
  const address = { host: HOST, port: Number(/The system chose \S+:(\d+)/.exec(lines.join())![1]) };
  const logs = (pattern: RegExp) => until(() => expect(lines.join("\n")).toMatch(pattern));
  return { transport, address, logs };
}

describe.each([
  ["TLS", tls, /Refused.*TLS failed/],
  ["a password", password, /Refused.*does not authenticate/],
])("while %s is being turned on", (_, settings, refusal) => {
  async function pair(...rounds: number[]) {
    const [a, b] = await Promise.all(rounds.map((round, at) => start(at + 1, round === 0 ? {} : settings(round))));
    a.transport.setPeers(new Map([[2, b.address]]), a.address);
    b.transport.setPeers(new Map([[1, a.address]]), b.address);
    return [a, b];
  }

  test.each([1, 2, 3])("a server in round %i and one a round behind call each other", async (round) => {
    const [a, b] = await pair(round, round - 1);
    await Promise.all([a.logs(/Connected to server 2/), b.logs(/Connected to server 1/)]);
    a.transport.send(2, "control", Buffer.from("one"));
    b.transport.send(1, "bulk", Buffer.from("two"));
    await Promise.all([a.logs(/heard two/), b.logs(/heard one/)]);
  });

  test("the last round shuts out a server that calls without it", async () => {
    const [a, b] = await pair(3, 1);
    await Promise.all([a.logs(refusal), b.logs(/Cannot reach server 1/)]);
  });
});
