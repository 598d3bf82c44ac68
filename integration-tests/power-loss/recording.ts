// One life of a real server under strace, and the states in which a power loss could have left its files.
import { createHash, randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { op } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import type { Random } from "../simulator/world/random.js";
import { patientClientOf } from "../support/clients.js";
import { type KeeperServer, waitUntil } from "../support/index.js";
import { Disk } from "./disk.js";
import { type Image, readImage, writeImage } from "./image.js";
import { type Call, readTrace, tracer } from "./trace.js";

/** Every write makes a sequential node here. Its number appears only in the reply, so the trace shows when that left. */
export const COUNTED = "/counted";
const REPLY = /\/counted\/n(\d{10})/g;

export const foldersOf = (server: KeeperServer): string[] => [server.logDir, server.snapshotDir];

/** Writes a value of each size, from two writers at once. Resolves to how many writes the cluster has had in all. */
export async function writeValues(server: KeeperServer, sizes: readonly number[]): Promise<number> {
  const client = await patientClientOf(server);
  if (!(await client.exists(COUNTED))) await client.multi([op.create(COUNTED), op.create("/value")]);
  const left = [...sizes];
  const writer = async (): Promise<void> => {
    for (let size = left.shift(); size !== undefined; size = left.shift()) {
      const counted = op.create(`${COUNTED}/n`, "", { mode: CreateMode.Sequential });
      await client.multi([counted, op.setData("/value", randomBytes(size))]);
    }
  };
  await Promise.all([writer(), writer()]);
  const { numChildren } = (await client.exists(COUNTED))!;
  await client.close();
  return numChildren;
}

/** What led to the files on which a server starts. */
export interface Past {
  /** Durable. */
  readonly image: Image;
  /** What has been done to `image` since, by a process that was then killed. */
  readonly calls: readonly Call[];
  readonly acknowledged: number;
}

export interface Recording {
  readonly server: KeeperServer;
  readonly past: Past;
  readonly calls: readonly Call[];
}

const hashed = (image: Image) =>
  new Map([...image].map(([path, bytes]) => [path, bytes && createHash("sha1").update(bytes).digest("hex")]));

/** Starts the server, runs `work` and stops it. `work` resolves to the number of writes that the cluster has had. */
export async function record(server: KeeperServer, past: Past, work: () => Promise<number>): Promise<Recording> {
  writeImage(foldersOf(server), diskAfter(server, past).now());
  const file = join(server.dir, "trace");
  server.wrapper = tracer(file);
  // What goes through io_uring makes no system call of its own.
  server.env = { UV_USE_IO_URING: "0" };
  await server.start();
  const { pid } = server;
  const written = await work();
  await server.stop();
  const lastLine = new RegExp(`\n${pid} +\\+\\+\\+ exited with 0`);
  await waitUntil("strace has finished", () => lastLine.test(readFileSync(file).subarray(-200).toString()));
  const recording = { server, past, calls: await readTrace(file) };

  // A call or a reply that the trace lacks would make every state easier than it is.
  const last = replay(recording, () => undefined);
  expect(hashed(last.disk.now())).toEqual(hashed(readImage(foldersOf(server))));
  expect(last.acknowledged).toBe(written);
  return recording;
}

export interface Moment {
  readonly disk: Disk;
  /** How many writes have been acknowledged. */
  readonly acknowledged: number;
  /** The file or folder whose sync is about to end. */
  readonly syncing: string | undefined;
  /** For a start after the process is killed at this moment. */
  readonly asPast: () => Past;
}

function diskAfter(server: KeeperServer, { image, calls }: Past): Disk {
  const disk = new Disk(foldersOf(server), image);
  for (const call of calls) disk.apply(call);
  return disk;
}

/**
 * Only the moments just before a sync ends need a look: between two of them the possible states only grow in number, and
 * so do the writes that they must hold.
 */
function* moments({ server, past, calls }: Recording): Generator<Moment> {
  const disk = diskAfter(server, past);
  let { acknowledged } = past;
  const momentAt = (place: number): Moment => ({
    disk,
    acknowledged,
    syncing: (calls[place] as { path: string } | undefined)?.path,
    asPast: () => ({ image: past.image, calls: [...past.calls, ...calls.slice(0, place)], acknowledged }),
  });
  for (const [place, call] of calls.entries()) {
    if (call.kind === "sync-ends") yield momentAt(place);
    disk.apply(call);
    if (call.kind !== "send") continue;
    for (const [, number] of call.bytes.toString("latin1").matchAll(REPLY)) {
      acknowledged = Math.max(acknowledged, Number(number) + 1);
    }
  }
  yield momentAt(calls.length);
}

function replay(recording: Recording, visit: (moment: Moment) => void): Moment {
  let last: Moment | undefined;
  for (last of moments(recording)) visit(last);
  return last!;
}

/** The last moment at which each new journal can still lose its name. */
export function* momentsOfNewJournals(recording: Recording): Generator<Moment> {
  for (const moment of moments(recording)) {
    if (moment.syncing?.endsWith("/raft-log") && moment.disk.describeUnsynced().includes("create .log")) yield moment;
  }
}

/** Every kind of moment gets an equal share, so that the rare ones, such as a change of manifest, are not left out. */
export function* sampleMoments(recording: Recording, count: number, random: Random): Generator<Moment> {
  const byKind = new Map<string, number[]>();
  let place = 0;
  replay(recording, ({ disk }) => {
    const kind = disk.describeUnsynced();
    byKind.set(kind, [...(byKind.get(kind) ?? []), place++]);
  });
  // Every fourth is picked from all moments alike. Most of those are writes to the journal, which differ in size.
  const kinds = random.shuffled([...byKind.values()]);
  const chosen = Array.from({ length: count }, (_, at) =>
    at % 4 === 3 ? random.integer(0, place - 1) : random.pick(kinds[(at - (at >> 2)) % kinds.length]),
  );
  place = 0;
  for (const moment of moments(recording)) {
    for (const wanted of chosen) if (wanted === place) yield moment;
    place++;
  }
}
