import { expect, test } from "vitest";
import { patientClientOf } from "../support/clients.js";
import { configureHttp } from "../support/http.js";
import { waitUntil } from "../support/index.js";
import { allInStep, logged, namesAt, NOT_SERVING, startBrisk } from "../support/scenes.js";
import { HUNG, slowableDisks } from "../support/slow-disk.js";

test.for(["leader", "follower"])(
  "when the disk of a %s hangs, two sound disks commit, and it says that it does not serve until the disk is back",
  async (role) => {
    const cluster = await startBrisk({ size: 3, start: false });
    const endpointsOf = await configureHttp(cluster);
    const delay = slowableDisks(cluster.servers);
    await cluster.start();
    await allInStep(cluster);
    const [follower, other] = await cluster.followers();
    const victim = role === "leader" ? await cluster.leader() : follower;
    const client = await patientClientOf(other);
    const readiness = async () => (await fetch(`${endpointsOf(victim).control}/ready`)).status;

    delay(victim, HUNG);
    for (const name of "abc") await client.create(`/${name}`);
    await waitUntil("it says so", async () => (await victim.ask("mntr")) === NOT_SERVING);
    await logged(victim, /Not serving: a write to its log has been hanging/);
    expect(await readiness()).toBe(503);
    const leader = await cluster.leader(cluster.servers.filter((server) => server !== victim));
    await expect.poll(async () => (await leader.mntr()).zk_synced_followers, { timeout: 30_000 }).toBe("1");

    delay(victim, 0);
    await allInStep(cluster);
    expect([await readiness(), await namesAt(victim)]).toEqual([200, ["a", "b", "c"]]);
  },
);
