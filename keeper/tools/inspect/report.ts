import type { Member, ServerId } from "../../../raft/types.js";
import type { SnapshotFile } from "../../../snapshot/index.js";
import { formatAddress } from "../../platform/net/address.js";
import { formatZxid } from "../../protocol/zxid.js";
import { printableName } from "../shell/text.js";
import type { LargestSubtrees, Subtree } from "./subtrees.js";

export interface Position {
  readonly index: number;
  readonly term: number;
}

export interface SnapshotReport extends SnapshotFile {
  readonly term?: number;
  readonly formatVersion?: number;
  readonly damage?: string;
}

interface LogReport {
  readonly path: string;
  readonly formatVersion?: number;
  readonly first?: Position;
  readonly last?: Position;
  readonly damage?: string;
}

/** What `keeper inspect --json` prints. */
export interface Report {
  readonly serverId: ServerId;
  /** The server that wrote the log, if that is another. NaN, which is null in JSON, if the log names none that can be read. */
  readonly otherOwner?: ServerId;
  readonly running: boolean;
  readonly identity?: string;
  readonly epoch: number;
  /** Unset before the server has joined a cluster. */
  readonly clusterVersion?: number;
  /** The newest that this build speaks. */
  readonly newestClusterVersion: number;
  readonly term: number;
  readonly votedFor?: ServerId;
  /** It has lost its data and has not caught up yet. */
  readonly rebuilding: boolean;
  readonly recovering: boolean;
  /** The last entry that the sound files reach. The tree and the members are as of this entry. */
  readonly last: Position;
  readonly members: readonly Member[];
  readonly log?: LogReport;
  readonly snapshots: readonly SnapshotReport[];
  /** The names of the histories that the server has dropped and kept. */
  readonly setAside: readonly string[];
  readonly tree: Readonly<Record<"zxid" | "digest" | "znodes" | "ephemerals" | "sessions" | "dataBytes", number>>;
  readonly largestSubtrees: LargestSubtrees;
  readonly problems: readonly string[];
}

type TreeReport = Pick<Report, "tree" | "largestSubtrees" | "problems">;

/** What `keeper inspect --input FILE --json` prints. */
export interface BackupReport extends TreeReport {
  readonly backup: {
    readonly path: string;
    readonly formatVersion: number;
    readonly takenAt: string;
    readonly index: number;
  };
}

type Row = [label: string, value: string | number | undefined];

export function formatReport(report: Report): string {
  const { last } = report;
  return formatRows(report, [
    ["Server", report.serverId],
    ["Identity", report.identity ?? "unknown"],
    [
      "Version",
      `cluster version ${report.clusterVersion ?? "unknown"}, this build speaks 1 to ${report.newestClusterVersion}`,
    ],
    ["Last term", last.term],
    ["Last index", last.index],
    ["Current term", `${report.term}${report.votedFor === undefined ? "" : `, voted for server ${report.votedFor}`}`],
    ["Note", report.running ? "the server is running, so its files are changing" : undefined],
    ["Note", report.otherOwner === undefined ? undefined : describeOwner(report.otherOwner)],
    ["Note", report.rebuilding ? "the server lost its data and has not caught up yet" : undefined],
    ["Note", report.recovering ? "a force recovery is under way" : undefined],
    ...report.members.map((member): Row => ["Member", describeMember(member)]),
    ["Log", report.log ? describeLog(report.log) : "none"],
    ...report.snapshots.map((snapshot): Row => ["Snapshot", describeSnapshot(snapshot)]),
    ...report.setAside.map((name): Row => ["Set aside", name]),
  ]);
}

export function formatBackupReport(report: BackupReport): string {
  const { path, formatVersion, takenAt, index } = report.backup;
  return formatRows(report, [
    ["Backup", `${path}: format version ${formatVersion}, checksums ok`],
    ["Taken at", takenAt],
    ["Last index", index],
  ]);
}

function formatRows({ tree, largestSubtrees, problems }: TreeReport, heading: readonly Row[]): string {
  const rows: Row[] = [
    ...heading,
    ["Znodes", `${tree.znodes}, of which ${tree.ephemerals} ephemeral`],
    ["Data bytes", tree.dataBytes],
    ["Sessions", tree.sessions],
    ["Zxid", formatZxid(tree.zxid)],
    ["Digest", tree.digest],
    ...problems.map((problem): Row => ["Problem", problem]),
  ];
  return [
    ...rows.filter(([, value]) => value !== undefined).map(([label, value]) => `${`${label}:`.padEnd(14)}${value}`),
    ...subtreeTable("Largest subtrees by znodes", largestSubtrees.byZnodes),
    ...subtreeTable("Largest subtrees by data", largestSubtrees.byDataBytes),
  ]
    .map(printableName)
    .join("\n");
}

function describeOwner(owner: ServerId): string {
  const whose = Number.isNaN(owner) ? "the log's OWNER file names no server" : `this is the log of server ${owner}`;
  return `${whose}, so the server will not vote until a leader has caught it up`;
}

function describeMember({ id, host, port, voter }: Member): string {
  return `${id} at ${formatAddress(host, port)}${voter ? "" : ", a learner"}`;
}

function describeLog({ path, formatVersion, first, last, damage }: LogReport): string {
  const entries = first && last ? `entries ${first.index} to ${last.index}` : "no entries";
  return `${path}: format version ${formatVersion ?? "unknown"}, ${entries}, ${damage ? "DAMAGED" : "checksums ok"}`;
}

function describeSnapshot({ path, index, term, bytes, formatVersion, damage }: SnapshotReport): string {
  if (damage !== undefined) return `${path}: ${bytes} bytes, UNUSABLE`;
  return `${path}: format version ${formatVersion}, index ${index}, term ${term}, ${bytes} bytes, checksums ok`;
}

function subtreeTable(title: string, subtrees: readonly Subtree[]): string[] {
  const rows = [{ znodes: "znodes", dataBytes: "data bytes", path: "path" }, ...subtrees];
  const cell = (value: string | number): string => String(value).padStart(12);
  return ["", title, ...rows.map(({ znodes, dataBytes, path }) => `${cell(znodes)}  ${cell(dataBytes)}  ${path}`)];
}
