/** From ZooKeeper's files to the snapshot that a new cluster starts from. */
import { createHash } from "node:crypto";
import { SnapshotFolder } from "../../../snapshot/index.js";
import { writeSeed } from "../backup/seed.js";
import { describeFailure } from "../../config/document/text.js";
import { formatZxid } from "../../protocol/zxid.js";
import { EPOCH, readHistory, type History, type Reporter } from "./history.js";
import { TreeImport } from "./tree-import.js";
import { dataFolder, readCurrentEpoch } from "./zookeeper/files.js";
import { readSnapshot } from "./zookeeper/snapshot-file.js";

export interface ConvertOptions {
  readonly snapshotsFolder: string;
  readonly logsFolder: string;
  readonly outputFolder: string;
  readonly snapshotOnly?: boolean;
  readonly ignoreDigest?: boolean;
}

export interface Conversion {
  readonly file: string;
  /** The ZooKeeper snapshot that it started from. */
  readonly source: string | undefined;
  readonly transactions: number;
  readonly lastZxid: number;
  readonly znodes: number;
  readonly sessions: number;
  readonly digest: "verified" | "not in the files" | "different";
}

export async function convert(options: ConvertOptions, reporter: Reporter): Promise<Conversion> {
  await checkOutputFolder(options.outputFolder);
  const snapshots = dataFolder(options.snapshotsFolder);
  const logs = dataFolder(options.logsFolder);
  const history = await readHistory({ snapshots, logs, snapshotOnly: options.snapshotOnly === true }, reporter);
  const tree = await buildTree(history, reporter);
  const digest = checkDigest(history, tree, options.ignoreDigest === true);
  for (const warning of tree.warnings()) reporter.warn(warning);

  // After an election, ZooKeeper shows clients a zxid of the new epoch before it logs anything. Clients refuse a server
  // that is behind a zxid they have seen.
  const epoch = readCurrentEpoch(snapshots);
  const state = tree.finish(Math.max(history.last.zxid, epoch === undefined ? 0 : (epoch + 1) * EPOCH));
  const seedId = createHash("sha256").update(`${tree.digest.value} ${state.digest} ${state.zxid}`).digest();
  const { path: file } = await writeSeed(options.outputFolder, state, seedId);
  const { znodes, sessions } = state.counts();
  const { snapshot, replayed, last } = history;
  return { file, source: snapshot?.path, transactions: replayed, lastZxid: last.zxid, znodes, sessions, digest };
}

export async function checkOutputFolder(folder: string): Promise<void> {
  const [existing] = await new SnapshotFolder({ folder }).peek().catch((error: unknown) => {
    throw new Error(`${folder} cannot be the output folder: ${describeFailure(error)}`, { cause: error });
  });
  if (existing) throw new Error(`${existing.path} exists already; give an output folder without snapshots`);
}

async function buildTree({ snapshot, overlay, sessions, last }: History, reporter: Reporter): Promise<TreeImport> {
  const tree = new TreeImport(sessions, reporter);
  const addFromSnapshot: TreeImport["add"] = (node) => {
    const updated = overlay.update(node);
    if (updated !== undefined) tree.add(updated);
  };
  try {
    if (snapshot === undefined) TreeImport.emptyTree().forEach(addFromSnapshot);
    else await readSnapshot(snapshot.path, addFromSnapshot);
    for (const node of overlay.created()) tree.add(node);
    return tree;
  } catch (error) {
    const files = [...new Set([snapshot?.path ?? last.path, last.path])].join(" and the logs up to ");
    throw new Error(`${files} cannot be converted: ${(error as Error).message}`, { cause: error });
  }
}

function checkDigest({ digest, last }: History, tree: TreeImport, ignore: boolean): Conversion["digest"] {
  if (digest === undefined) return "not in the files";
  if (tree.digest.matches(digest)) return "verified";
  if (ignore) return "different";
  throw new Error(
    `The data does not match the digest that ${last.path} states for zxid ${formatZxid(last.zxid)}. A file may be ` +
      "missing, or come from another cluster. If ZooKeeper reports the mismatch too, --ignore-digest converts it anyway",
  );
}
