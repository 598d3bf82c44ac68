// Needs strace. POWER_LOSS_STATES is how many states are tried in all, and POWER_LOSS_SEED picks them.
import { expect, test } from "vitest";
import { readImage } from "../power-loss/image.js";
import {
  foldersOf,
  momentsOfNewJournals,
  record,
  type Recording,
  sampleMoments,
  writeValues,
} from "../power-loss/recording.js";
import { checkDamage, checkStart } from "../power-loss/restart.js";
import { Random } from "../simulator/world/random.js";
import { snapshotAndTrim, TRIM_AT_ONCE } from "../support/disks.js";
import { type KeeperServer, startKeeper } from "../support/index.js";

const STATES = Number(process.env.POWER_LOSS_STATES ?? 60);
const random = new Random(Number(process.env.POWER_LOSS_SEED ?? 1));
const settings = { ...TRIM_AT_ONCE, snapshots_to_keep: 1 };
const options = { timeout: 240_000 + STATES * 2000 };

/** From a part of a sector to several of LevelDB's blocks. */
const mixedSizes = (count: number) => Array.from({ length: count }, () => Math.floor(random.scaled(10, 100_000)));

async function writeThroughSnapshots(server: KeeperServer): Promise<number> {
  for (let round = 0; round < 2; round++) {
    await writeValues(server, mixedSizes(10));
    await Promise.all([writeValues(server, mixedSizes(30)), snapshotAndTrim(server)]);
  }
  return writeValues(server, mixedSizes(10));
}

/** Returns how many of the changed bytes were noticed, less a quarter of those tried. Too few would prove nothing. */
async function checkPowerLosses(recording: Recording, share: number): Promise<number> {
  const { server } = recording;
  const count = Math.ceil(STATES * share);
  let noticed = 0;
  for (const moment of sampleMoments(recording, count, random)) {
    const image = moment.disk.afterPowerLoss(random);
    try {
      await checkStart(server, image, moment);
      if (await checkDamage(server, image, moment, random)) noticed++;
    } catch (error) {
      const sizes = [...image].flatMap(([path, bytes]) =>
        bytes ? `${path.slice(server.dir.length)} ${bytes.length}` : [],
      );
      throw new Error(`Unsynced: ${moment.disk.describeUnsynced()}\nLeft: ${sizes.join(", ")}`, { cause: error });
    }
  }
  return noticed - count / 4;
}

test("a lone server starts unaided with every acknowledged write, wherever the power fails", options, async () => {
  const [server] = (await startKeeper({ settings, start: false })).servers;
  const firstLife = await record(server, { image: new Map(), calls: [], acknowledged: 0 }, async () => {
    await writeThroughSnapshots(server);
    // More than LevelDB's write buffer holds, so that it changes journals by itself.
    await writeValues(server, [...Array<number>(22).fill(200_000), ...mixedSizes(10)]);
    return writeThroughSnapshots(server);
  });
  let journals = 0;
  for (const moment of momentsOfNewJournals(firstLife)) {
    await checkStart(server, moment.disk.durable(), moment);
    journals++;
  }
  expect(journals).toBeGreaterThan(4);
  let spare = await checkPowerLosses(firstLife, 0.4);

  // The power also fails during or after the start that follows a power loss, or a kill.
  let afterKill = false;
  for (const moment of sampleMoments(firstLife, 2 * Math.ceil(STATES / 200), random)) {
    const past = moment.asPast();
    const afterPowerLoss = { ...past, image: moment.disk.afterPowerLoss(random), calls: [] };
    const nextLife = await record(server, afterKill ? past : afterPowerLoss, () => writeValues(server, mixedSizes(5)));
    spare += await checkPowerLosses(nextLife, 0.15 / Math.ceil(STATES / 200));
    afterKill = !afterKill;
  }
  expect(spare).toBeGreaterThan(0);
});

test("so does a follower that installs the leader's snapshot", { ...options, tags: ["slow"] }, async () => {
  const cluster = await startKeeper({ size: 3, settings });
  const leader = await cluster.leader();
  const [follower, other] = await cluster.followers();
  // While the other follower is stopped, no write is acknowledged unless this one has it.
  await other.stop();
  const acknowledged = await writeValues(follower, mixedSizes(10));
  await other.start();
  await follower.stop();
  await writeValues(leader, [...mixedSizes(10), 500_000]);
  await snapshotAndTrim(leader);

  const past = { image: readImage(foldersOf(follower)), calls: [], acknowledged };
  const recording = await record(follower, past, async () => {
    await other.stop();
    return writeThroughSnapshots(follower);
  });
  expect(follower.output()).toMatch(/Installed/);
  await leader.stop();
  expect(await checkPowerLosses(recording, 0.3)).toBeGreaterThan(0);
});
