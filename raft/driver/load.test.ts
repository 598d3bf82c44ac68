import { expect, test } from "vitest";
import { hardStateFormat, snapshotHeaderFormat } from "../codec/stored.js";
import { blankHardState } from "../core/hard-state.js";
import { NO_HISTORY, Stake } from "../core/history.js";
import { systemRuntime as runtime } from "../system-runtime.js";
import { MemoryLog, MemorySnapshots } from "../testing/disk.js";
import type { StateRestore } from "../types.js";
import type { RaftOptions } from "./host.js";
import { loadStored } from "./load.js";

const members = [1, 2, 3].map((id) => ({ id, host: "localhost", port: 9000 + id, voter: true, priority: 1 }));
const historyOf = (cluster: number) => ({ ...NO_HISTORY, cluster });
const FOLDER = 5;
const ignore = () => undefined;
const reject = () => {
  throw new Error("the state has format version 2");
};

/** A snapshot of cluster 7, beside an empty log of `logCluster`. */
function stored(logCluster: number, restore: Partial<StateRestore> = {}) {
  const log = new MemoryLog();
  const hard = { ...blankHardState(FOLDER, members), history: historyOf(logCluster), stake: Stake.Nothing };
  log.hardState = hardStateFormat.encode(hard);
  const snapshots = new MemorySnapshots();
  const header = snapshotHeaderFormat.encode({
    index: 5,
    term: 1,
    history: historyOf(7),
    membership: { members, seats: [], forming: 0, version: 2 },
  });
  snapshots.put(5, [header, Buffer.from("state")]);
  const application = { restore: () => ({ push: ignore, finish: ignore, ...restore }) };
  const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };
  const options = { id: 1, members, log, snapshots, application, logger, runtime, forceRecovery: false };
  return { log, snapshots, load: () => loadStored(options as unknown as RaftOptions) };
}

test.each(["push", "finish"])(
  "a sound snapshot that fails in %s stops the start, and is not repaired away",
  async (step) => {
    const { log, snapshots, load } = stored(7, { [step]: reject });
    await expect(load()).rejects.toThrow(/snapshot_5.snap cannot be loaded.*format version 2\. Run the version/);
    expect([snapshots.setAsideIndexes, log.writes]).toEqual([[], []]);
  },
);

test("a snapshot of another cluster than the log's stops the start", async () => {
  await expect(stored(8).load()).rejects.toThrow(/snapshot_5.snap is of cluster 0+7, but the log is of cluster 0+8/);
});

test("beside a damaged log, the snapshot says which cluster the server is of", async () => {
  const { log, load } = stored(8);
  log.damageFrom(1);
  await load();
  expect(log.hard).toMatchObject({ history: historyOf(7), stake: Stake.Used });
  expect(log.hard.folder).not.toBe(FOLDER);
});
