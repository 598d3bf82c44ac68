// Every later version has to pass this with the samples as they are. A new format adds a sample.
import { cpSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import type { Client } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { type Expected, OWNER, PLACES, readNodes } from "../stored-data/contents.js";
import { withClient } from "../support/clients.js";
import { keeperCommand, outputOf, startKeeper, waitUntil } from "../support/index.js";

const SAMPLES = join(import.meta.dirname, "../stored-data/fixtures");

/** What no Stat shows: sequence counters, and which nodes are containers or have a TTL. */
async function expectHiddenState(client: Client): Promise<void> {
  for (const place of PLACES) {
    expect(await client.create(`${place}/queue/n-`, "", { mode: CreateMode.Sequential })).toMatch(/n-0000000003$/);
    for (const name of ["container", "short-ttl"]) await client.delete(`${place}/${name}/child`);
  }
  for (const place of PLACES) {
    const left = await waitUntil("they are reaped", async () => {
      const names = await client.getChildren(place);
      return !names.includes("container") && !names.includes("short-ttl") && names;
    });
    expect(left).toEqual(expect.arrayContaining(["unused-container", "long-ttl"]));
  }
}

describe.each(readdirSync(SAMPLES))("the sample %s", (name) => {
  const sample = join(SAMPLES, name);
  const expected = JSON.parse(readFileSync(join(sample, "expected.json"), "utf8")) as Expected;
  const sessions = expected.sessions.map(({ id, password }) => ({
    id: BigInt(id),
    password: Buffer.from(password, "hex"),
  }));

  test("starts a server with every node and session", async () => {
    const [server] = (await startKeeper({ start: false })).servers;
    cpSync(join(sample, "log"), server.logDir, { recursive: true });
    cpSync(join(sample, "snapshots"), server.snapshotDir, { recursive: true });
    const report = JSON.parse(await outputOf(keeperCommand("inspect", "--json", "--config", server.configFile)));
    expect(report.tree).toMatchObject(expected.tree);
    expect(report.log.first.index).toBeGreaterThan(1);

    await server.start();
    await withClient(server, async (client) => {
      await expect(client.getData(`${PLACES[0]}/private`)).rejects.toThrow(/auth/i);
      await client.auth("digest", OWNER);
      expect(await readNodes(client)).toEqual(expected.nodes);
      await expectHiddenState(client);
      for (const [at, session] of sessions.entries()) {
        const owned = await withClient(server, (owner) => owner.getEphemerals(), { session });
        expect(owned).toEqual([`${PLACES[at]}/ephemeral`]);
      }
    });
  });

  const copies = [["a backup", "--input", join(sample, "keeper.backup")]];
  const archive = join(sample, "archive");
  if (existsSync(archive))
    copies.push(["an archive", "--from-archive", "--", `--keeper_server.archive.path=${archive}`]);

  test.each(copies)("has %s that restores every node but the ephemeral ones", async (_, ...from) => {
    const [server] = (await startKeeper({ start: false })).servers;
    await outputOf(keeperCommand("restore", "--config", server.configFile, ...from));
    await server.start();
    const kept = expected.nodes
      .filter(({ path }) => !path.endsWith("/ephemeral"))
      .map((node) => {
        if (!PLACES.includes(node.path)) return node;
        const { cversion, numChildren } = node.stat;
        const changes = { cversion: cversion + 1, numChildren: numChildren - 1, pzxid: expect.any(Number) };
        return { ...node, stat: { ...node.stat, ...changes } };
      });
    await withClient(server, async (client) => {
      await client.auth("digest", OWNER);
      expect(await readNodes(client)).toEqual(kept);
      await expectHiddenState(client);
    });
    await expect(withClient(server, (owner) => owner.ping(), { session: sessions[0] })).rejects.toThrow(/expired/i);
  });
});
