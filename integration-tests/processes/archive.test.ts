import { expect, test } from "vitest";
import { FolderStore } from "../../keeper/server/admin/archive/folder-store.js";
import { listHistories } from "../../keeper/tools/archive/choose-history.js";
import { withClient } from "../support/clients.js";
import { runKeeper, startKeeper, temporaryDir, waitUntil } from "../support/index.js";

test("a stop leaves every write in a folder, a force recovery gets a history of its own, and the old one is pruned", async () => {
  const path = temporaryDir();
  const histories = () => listHistories(new FolderStore(path, [])).catch(() => []);
  const [server, lost] = (await startKeeper({ size: 2, keeperServer: { archive: { path } } })).servers;
  await withClient(server, (client) => client.create("/old"));
  await lost.kill();
  await server.stop();
  const [old] = await histories();
  expect(old.spans).toHaveLength(1);

  server.configure({ members: [server] });
  await server.start("--force-recovery");
  await withClient(server, (client) => client.create("/new"));
  await waitUntil("both epochs are there", async () => (await histories()).length === 2);
  expect((await histories())[0]).toEqual(old);
  server.configure({ keeperServer: { archive: { keep: "1s" } } });
  server.signal("SIGHUP");
  await waitUntil("only the new epoch is left", async () => {
    const names = (await histories()).map(({ archive }) => archive.name);
    return names.length === 1 && names[0] !== old.archive.name;
  });
  await withClient(server, (client) => client.create("/last"));
  await server.stop();

  server.wipe();
  const restore = (...args: string[]) =>
    runKeeper(["restore", "--config", server.configFile, "--from-archive", ...args]);
  expect(await restore("--until", "1h")).toMatchObject({ code: 1, stderr: expect.stringContaining("It holds 20") });
  expect(await restore()).toMatchObject({ code: 0, stderr: "" });
  await server.start();
  const names = await withClient(server, (client) => client.getChildren("/"));
  expect(names).toEqual(expect.arrayContaining(["old", "new", "last"]));
});
