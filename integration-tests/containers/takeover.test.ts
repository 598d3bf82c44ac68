// The Compose procedure of docs/migration.md, from an image that holds Debian's ZooKeeper.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { connectForTest } from "../support/clients.js";
import { outputOf, probe, temporaryDir, waitUntil } from "../support/index.js";
import { SHORT_LIVED_JVM, ZOOKEEPER_CLASSPATH } from "../support/zookeeper.js";
import { docker, IMAGE } from "./fleet.js";

const IDS = [1, 2, 3];
const portOf = (id: number) => 22_180 + id;

/** Has the official image's variables, folders, volumes and user. Java and the jars are this machine's, mounted. */
async function buildZooKeeperImage(): Promise<string> {
  const dir = temporaryDir();
  const settings = "dataDir=/data dataLogDir=/datalog tickTime=2000 initLimit=10 syncLimit=5 admin.enableServer=false";
  const java = (await outputOf(["realpath", "/usr/bin/java"])).trim();
  const main = "org.apache.zookeeper.server.quorum.QuorumPeerMain";
  const script = [
    `printf '%s\\n' ${settings} $ZOO_SERVERS >/tmp/zoo.cfg`,
    "echo $ZOO_MY_ID >/data/myid",
    `exec ${java} ${SHORT_LIVED_JVM.join(" ")} -cp ${ZOOKEEPER_CLASSPATH} ${main} /tmp/zoo.cfg`,
  ];
  const dockerfile = [
    "FROM keeper-base",
    "RUN install -d -o 1000 -g 1000 /data /datalog",
    "VOLUME /data /datalog",
    "USER 1000:1000",
    `ENTRYPOINT ${JSON.stringify(["sh", "-ec", script.join("; ")])}`,
  ];
  writeFileSync(join(dir, "Dockerfile"), dockerfile.join("\n"));
  await docker("build", "--network", "none", "--tag", "old-zookeeper", dir);
  return "old-zookeeper";
}

test.runIf(process.env.TAKEOVER_MATRIX === "1")(
  "a Compose site that changes only its image keeps its writes, sessions and locks",
  { timeout: 600_000 },
  async () => {
    const file = join(temporaryDir(), "compose.json");
    const compose = (...args: string[]) => outputOf(["docker-compose", "--file", file, "-p", "site", ...args]);
    const javaFolders = (await outputOf(["sh", "-c", "ls -d /usr/lib/jvm /usr/share/java /etc/java-*"])).split(/\s+/);
    const setImage = (image: string) => {
      const service = (id: number) => ({
        image,
        hostname: `zoo${id}`,
        ports: [`127.0.0.1:${portOf(id)}:2181`],
        environment: { ZOO_MY_ID: id, ZOO_SERVERS: IDS.map((n) => `server.${n}=zoo${n}:2888:3888;2181`).join(" ") },
        // The data is in the image's own unnamed volumes, as in the official image's example.
        volumes: javaFolders.filter(Boolean).map((folder) => `${folder}:${folder}:ro`),
      });
      writeFileSync(file, JSON.stringify({ services: Object.fromEntries(IDS.map((id) => [`zoo${id}`, service(id)])) }));
    };
    const serves = (id: number) =>
      waitUntil(
        `zoo${id} serves`,
        async () => /Mode: \w+er/.test(await probe("127.0.0.1", portOf(id), "srvr")),
        120_000,
      );
    const replace = (id: number) => compose("up", "--detach", "--no-deps", `zoo${id}`);
    const open = (id: number, session?) =>
      waitUntil(`zoo${id} admits a client`, () =>
        connectForTest({ port: portOf(id), sessionTimeoutMs: 40_000, session }).catch(() => undefined),
      );

    setImage(await buildZooKeeperImage());
    onTestFinished(async ({ task }) => {
      if (task.result?.state === "fail") console.error(await compose("logs", "--tail", "40"));
      await compose("down", "--volumes", "--timeout", "0");
    });
    await compose("up", "--detach");
    await Promise.all(IDS.map(serves));
    const holder = await open(3);
    await holder.create("/before");
    await holder.create("/lock", "", { mode: CreateMode.Ephemeral });

    setImage(IMAGE);
    await replace(1);
    await waitUntil("zoo1 waits", async () => (await compose("logs", "zoo1")).includes("Waiting to take over"));
    await (await open(2, holder.session)).create("/meanwhile");
    await replace(2);
    await (await open(1, holder.session)).create("/after");
    await replace(3);
    const last = await open(3, holder.session);
    await last.sync("/");
    expect(last.session.id).toBe(holder.session.id);
    expect((await last.getChildren("/")).sort()).toEqual(["after", "before", "lock", "meanwhile", "zookeeper"]);
  },
);
