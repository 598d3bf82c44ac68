import { expect, test } from "vitest";
import type { Client } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { waitUntil } from "../support/index.js";
import { NOT_SERVING } from "../support/scenes.js";
import { type Member, settled, startFleet } from "./fleet.js";

async function namesOn(member: Member): Promise<string[]> {
  const client = await member.connect();
  await client.sync("/app");
  return (await client.getChildren("/app")).sort();
}

async function startWithData(): Promise<Awaited<ReturnType<typeof startFleet>> & { client: Client }> {
  const fleet = await startFleet();
  const client = await fleet.members[1].connect();
  await client.create("/app");
  await client.create("/app/before");
  return { ...fleet, client };
}

test("when the leader's container is killed, its client moves with its session and ephemerals", async () => {
  const { members, client } = await startWithData();
  const [leader, ...survivors] = members;
  const mover = await leader.connect();
  await mover.create("/app/ephemeral", "", { mode: CreateMode.Ephemeral });

  await leader.kill();
  await client.create("/app/during");

  await settled(survivors);
  const moved = await survivors[1].connect({ session: mover.session });
  expect((await moved.exists("/app/ephemeral"))?.ephemeralOwner).toBe(mover.session.id);
  expect(await namesOn(survivors[1])).toEqual(["before", "during", "ephemeral"]);
});

test(
  "a leader cut off from its peers acknowledges nothing, and follows again once the network heals",
  { tags: ["slow"] },
  async () => {
    const { members, client } = await startWithData();
    const [leader, ...majority] = members;
    const stranded = await leader.connect({ sessionTimeoutMs: 10_000 });

    await leader.leavePeers();
    const refused = expect(stranded.create("/app/stranded")).rejects.toThrow();
    await settled(majority);
    await client.create("/app/during");
    await refused;
    await waitUntil("the old leader stops serving", async () => (await leader.ask("mntr")) === NOT_SERVING);

    await leader.joinPeers();
    await settled(members);
    for (const member of members) expect(await namesOn(member)).toEqual(["before", "during"]);
  },
);

test("servers find each other after every name has moved to another address", { tags: ["slow"] }, async () => {
  const { members } = await startWithData();
  for (const member of members) await member.leavePeers();
  // Servers 1 and 2 take over addresses that their peers had, and server 3 gets an unused one.
  for (const member of members) await member.joinPeers(11 + member.id);

  await waitUntil("a write is acknowledged", () =>
    members[0]
      .connect()
      .then((client) => client.setData("/app", "moved"))
      .catch(() => false),
  );
  const [, follower] = await settled(members);
  await (await follower.connect()).create("/app/later");
  for (const member of members) expect(await namesOn(member)).toEqual(["before", "later"]);
});

test(
  "force recovery rebuilds the cluster around one survivor, and the cluster outlives it",
  { tags: ["slow"] },
  async () => {
    const { members, listMembers, start } = await startWithData();
    const [leader, survivor, other] = members;
    await Promise.all([leader.kill(), other.kill()]);
    await waitUntil("the survivor stops serving", async () => (await survivor.ask("mntr")) === NOT_SERVING);

    listMembers(survivor.id, 4, 5);
    expect(await survivor.ask("rcvr")).toBe("ok");
    expect(await survivor.ask("mntr")).toBe(NOT_SERVING);
    const newcomers: Member[] = [];
    for (const id of [4, 5]) {
      const newcomer = await start(id);
      await waitUntil(`server ${id} follows`, async () => (await newcomer.role()) === "follower");
      newcomers.push(newcomer);
    }
    expect((await settled([survivor, ...newcomers]))[0]).toBe(survivor);
    await (await survivor.connect()).create("/app/recovered");
    for (const member of newcomers) expect(await namesOn(member)).toEqual(["before", "recovered"]);

    await survivor.kill();
    await settled(newcomers);
    await (await newcomers[0].connect()).create("/app/without");
    expect(await namesOn(newcomers[1])).toEqual(["before", "recovered", "without"]);
  },
);
