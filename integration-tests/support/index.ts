// The harness as tests use it: whatever these functions start ends with the test. Code that runs outside vitest
// imports keeper.js, zookeeper.js and run.js instead.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, afterEach, beforeAll, onTestFinished, type TestContext } from "vitest";
import type { Ensemble } from "../../keeper/tools/cluster/ensemble.js";
import type { LocalServer } from "../../keeper/tools/cluster/local-server.js";
import { type KeeperCluster, type KeeperOptions, launchKeeper } from "./keeper.js";
import { Program, type RunOptions } from "./run.js";
import { launchZooKeeper, SHORT_LIVED_JVM, type ZooKeeperCluster, type ZooKeeperOptions } from "./zookeeper.js";

export { parseTable, probe } from "../../keeper/tools/cluster/probe.js";
export { waitUntil } from "../../keeper/tools/cluster/wait.js";
export type { KeeperCluster, KeeperOptions, KeeperServer, Overrides } from "./keeper.js";
export { keeperCommand, outputOf, run, runKeeper } from "./run.js";

const LINES_SHOWN_ON_FAILURE = 60;

type AnyCluster = Ensemble<LocalServer>;

function showOutputOnFailure(cluster: AnyCluster, { task }: TestContext): void {
  if (task.result?.state !== "fail") return;
  for (const server of cluster.servers) {
    console.error(`--- server ${server.id} (${server.address}) ---\n${server.lastOutput(LINES_SHOWN_ON_FAILURE)}`);
  }
}

function forThisTest<T extends AnyCluster>(launching: Promise<T>): Promise<T> {
  onTestFinished(async (context) => {
    const cluster = await launching.catch(() => undefined);
    if (!cluster) return;
    showOutputOnFailure(cluster, context);
    await cluster.close();
  });
  return launching;
}

function forThisSuite<T extends AnyCluster>(launch: () => Promise<T>): () => T {
  let cluster: T;
  beforeAll(async () => void (cluster = await launch()));
  afterEach((context) => showOutputOnFailure(cluster, context));
  afterAll(() => cluster?.close());
  return () => cluster;
}

export const startKeeper = (options?: KeeperOptions): Promise<KeeperCluster> => forThisTest(launchKeeper(options));

/** A JVM that lives for seconds spends more on its optimising compiler and collector threads than they save. */
const launchBriefZooKeeper = ({ jvmFlags = [], ...options }: ZooKeeperOptions = {}): Promise<ZooKeeperCluster> =>
  launchZooKeeper({ ...options, jvmFlags: [...SHORT_LIVED_JVM, ...jvmFlags] });

export const startZooKeeper = (options?: ZooKeeperOptions): Promise<ZooKeeperCluster> =>
  forThisTest(launchBriefZooKeeper(options));

/** One cluster for all tests of a file or a `describe`: `const cluster = sharedKeeper()`, then `cluster()`. */
export const sharedKeeper = (options?: KeeperOptions): (() => KeeperCluster) =>
  forThisSuite(() => launchKeeper(options));

export const sharedZooKeeper = (options?: ZooKeeperOptions): (() => ZooKeeperCluster) =>
  forThisSuite(() => launchBriefZooKeeper(options));

export function startProgram(command: readonly string[], options?: RunOptions): Program {
  const program = new Program(command, options);
  onTestFinished(async () => void (await program.kill()));
  return program;
}

export function temporaryDir(): string {
  const dir = mkdtempSync(join(tmpdir(), "keeper-test-"));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}
