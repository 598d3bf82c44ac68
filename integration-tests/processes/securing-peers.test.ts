// Each case starts 13 servers, so they run only with TLS_MATRIX=1. keeper/server/peer-transport.test.ts always runs.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { store, STORE_PASSWORD } from "../../keeper/config/tls/stores/testing/stores.js";
import { TEST_SETTINGS } from "../../keeper/tools/cluster/start-cluster.js";
import { type KeeperServer, startKeeper, waitUntil } from "../support/index.js";
import { Writers } from "../support/writers.js";

const JAAS = `
QuorumServer { org.apache.zookeeper.server.auth.DigestLoginModule required user_quorum="hunter2-quorum"; };
QuorumLearner { org.apache.zookeeper.server.auth.DigestLoginModule required username="quorum" password="hunter2-quorum"; };`;

const tls = (round: number) => ({
  sslQuorum: round >= 2,
  portUnification: round === 1 || round === 2,
  "ssl.quorum.keyStore.location": store("server.jks"),
  "ssl.quorum.keyStore.password": STORE_PASSWORD,
  "ssl.quorum.trustStore.location": store("trust.jks"),
  "ssl.quorum.trustStore.password": STORE_PASSWORD,
  "ssl.quorum.hostnameVerification": true,
});
const sasl = (round: number) => ({
  "quorum.auth.enableSasl": round >= 1,
  "quorum.auth.learnerRequireSasl": round >= 2,
  "quorum.auth.serverRequireSasl": round >= 3,
});

const CASES = [
  ["TLS and SASL", (round: number) => ({ ...tls(round), ...sasl(round) }), /Refused.*TLS failed/],
  ["TLS", tls, /Refused.*TLS failed/],
  ["SASL", sasl, /Refused.*does not authenticate/],
] as const;

test.runIf(process.env.TLS_MATRIX).each(CASES)(
  "three rounds of restarts turn on %s between servers under load, and lose no write",
  async (_, keysOf, refusal) => {
    const cluster = await startKeeper({ size: 3, start: false });
    const { servers } = cluster;
    const launch = (server: KeeperServer, round: number) => {
      const keys = [
        ...Object.entries({ dataDir: server.dir, clientPort: server.port, clientPortAddress: server.host }),
        ...Object.entries({ initLimit: 10, syncLimit: 5, "admin.enableServer": false, "4lw.commands.whitelist": "*" }),
        ...servers.map(({ id, host, raftPort }) => [`server.${id}`, `${host}:${raftPort}:3888`]),
        ...Object.entries(TEST_SETTINGS).map(([name, value]) => [
          `keeper.keeper_server.coordination_settings.${name}`,
          value,
        ]),
        // Its reports have the state's digest.
        ["keeper.keeper_server.compatibility", "clickhouse"],
        ...Object.entries(keysOf(round)),
      ];
      const files = { "zoo.cfg": keys.map((pair) => `${pair.join("=")}\n`).join(""), myid: `${server.id}`, jaas: JAAS };
      for (const [name, text] of Object.entries(files)) writeFileSync(join(server.dir, name), text);
      server.env = { SERVER_JVMFLAGS: `-Djava.security.auth.login.config=${join(server.dir, "jaas")}` };
      server.launch("--config", join(server.dir, "zoo.cfg"));
    };
    for (const server of servers) launch(server, 0);
    await Promise.all(servers.map((server) => server.waitServing()));

    const writers = new Writers(servers);
    for (const round of [1, 2, 3]) {
      for (const server of servers) {
        await server.stop();
        // The other two, which may be a round apart, are now the only quorum.
        await writers.advance();
        launch(server, round);
        await server.waitServing();
      }
    }
    await writers.finish();

    const [laggard, other] = servers;
    await laggard.kill();
    const known = other.output().length;
    launch(laggard, 0);
    await waitUntil("a server without the guards is refused", () => refusal.test(other.output().slice(known)));
    await laggard.waitListening();
    expect(await laggard.role()).toBeUndefined();
    expect(servers.map((server) => server.output()).join()).not.toContain("hunter2");
  },
  240_000,
);
