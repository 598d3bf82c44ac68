import { expect, test } from "vitest";
import { ErrorCode } from "../../keeper/protocol/codes.js";
import { waitUntil } from "../support/index.js";
import { emptyVolume, Mount, podNetwork } from "./pods.js";

test("the official image's variables make an ensemble, where each server calls itself 0.0.0.0", async () => {
  const startPod = await podNetwork();
  const ids = [1, 2, 3];
  const pods = await Promise.all(
    ids.map((own) => {
      const lines = ids.map((id) => `server.${id}=${id === own ? "0.0.0.0" : `zoo${id}`}:2888:3888;2181`);
      const env = { ZOO_MY_ID: `${own}`, ZOO_SERVERS: lines.join(" "), ZOO_CFG_EXTRA: "reconfigEnabled=true" };
      const mounts = { "/data": emptyVolume(), "/datalog": emptyVolume() };
      return startPod(`zoo${own}`, { env, mounts, args: own === 1 ? ["zkServer.sh", "start-foreground"] : [] });
    }),
  );
  for (const [at, pod] of pods.entries()) await pod.create(`/from-${at}`);
  const statuses = await Promise.all(pods.map((pod) => pod.exec("zkServer.sh", "status")));
  expect(statuses.map(({ code }) => code)).toEqual([0, 0, 0]);

  const leader = statuses.findIndex(({ stdout }) => stdout === "Mode: leader\n");
  expect(leader).not.toBe(-1);
  await pods.splice(leader, 1)[0].delete();
  expect(await pods[0].children()).toEqual(expect.arrayContaining(["from-0", "from-1", "from-2"]));
  expect(await pods[0].exec("zkCli.sh", "-server", "localhost:2181", "ls", "/")).toMatchObject({ code: 0 });
  await pods[1].delete();
  await waitUntil(
    "the last server reports no quorum",
    async () => (await pods[0].exec("zkServer.sh", "status")).code === 1,
  );
});

test("a zoo.cfg that is mounted into the official image's folder is read", async () => {
  const startPod = await podNetwork();
  const conf = new Mount({ "zoo.cfg": "dataDir=/data\nclientPort=2181\n4lw.commands.whitelist=mntr" });
  const pod = await startPod("zoo", { mounts: { "/conf": conf, "/data": emptyVolume() } });
  await pod.waitServing();
  expect((await pod.mntr()).zk_server_state).toBe("standalone");
});

test("Bitnami's chart starts it with accounts, to which the new tree then belongs", async () => {
  const startPod = await podNetwork();
  const pod = await startPod("zookeeper-0", {
    user: "1001:1001",
    command: "/scripts/setup.sh",
    env: {
      ZOO_SERVERS: "zookeeper-0:2888:3888::1",
      ZOO_4LW_COMMANDS_WHITELIST: "srvr, mntr, ruok",
      ZOO_ENABLE_AUTH: "yes",
      ZOO_SERVER_USERS: "kafka,solr",
      ZOO_SERVER_PASSWORDS_FILE: "/scripts/passwords",
    },
    mounts: {
      "/bitnami/zookeeper": emptyVolume(),
      "/scripts": new Mount({
        "setup.sh": "#!/bin/bash\nexport ZOO_SERVER_ID=1\nexec /entrypoint.sh /run.sh\n",
        passwords: "one,two\n",
      }),
    },
  });
  await pod.waitServing();
  expect(await pod.passes("/opt/bitnami/scripts/zookeeper/healthcheck.sh; pgrep -f bin/zookeeper | grep -x 1")).toBe(
    true,
  );
  const refusal = () => pod.withClient((client) => client.getChildren("/")).catch((error) => error.code);
  await waitUntil("a client without an account is refused", async () => (await refusal()) === ErrorCode.NoAuth);
});
