import type { Release } from "./server.js";

export interface Configuration {
  readonly name: string;
  /** At version 1 the first list's servers start with the founding entry on their disks. Otherwise all start empty. */
  readonly version: 1 | 2;
  /** The member list in the file of each server, from a on. A capital is a learner. */
  readonly files: readonly string[];
  readonly releases?: Readonly<Record<string, Release>>;
  /** The actions that lead to the start state. The cluster comes to rest after each. */
  readonly start: readonly string[];
  /** How often at most an action of each group happens. */
  readonly bounds: Readonly<Record<string, number>>;
  /** How often at most an event is delayed, lost or repeated, or anything goes ahead of one that is due. */
  readonly upsets: number;
  readonly repeats?: number;
  /** Within one history greetings only inform the operator, and their orders would multiply the states. */
  readonly losesGreetings?: boolean;
}

type Shape = Omit<Configuration, "version">;

const THREE = ["abc", "abc", "abc"];
const ONE_HISTORY = { files: THREE, losesGreetings: true };
const EVERY_ORDER = Infinity;

/** The shape's start follows on a cluster that a leads, with all its members caught up. */
function ledByA(version: 1 | 2, shape: Shape): Configuration {
  const start = [version === 1 ? "timeout a" : "found a", "tick a", ...shape.start];
  return { ...shape, name: `${shape.name}-v${version}`, version, start };
}

const atBothVersions = (shape: Shape): Configuration[] => [ledByA(2, shape), ledByA(1, shape)];

export const CONFIGURATIONS: readonly Configuration[] = [
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "write",
    start: [],
    bounds: { "write a": 1, "crash b": 1 },
    upsets: EVERY_ORDER,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "repeats",
    start: ["cut c"],
    bounds: { "write a": 1, "read a": 1, "tick a": 1 },
    upsets: EVERY_ORDER,
    repeats: 1,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "pipeline",
    start: ["cut c"],
    bounds: { "write a": 2, "crash b": 1 },
    upsets: 4,
    repeats: 1,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "election",
    start: ["cut a"],
    bounds: { "timeout b": 1, "timeout c": 1 },
    upsets: EVERY_ORDER,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "failover",
    start: [],
    bounds: { "timeout b": 1, "write a|b": 2, "cut a|c|-": 2 },
    upsets: 1,
    repeats: 1,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "terms",
    start: [],
    bounds: { "timeout a|b|c, handOver a": 2, "write a|b|c": 1, "cut a|b|-": 2, "crash b": 1 },
    upsets: 0,
  }),
  ledByA(2, {
    ...ONE_HISTORY,
    name: "old-terms",
    start: ["cut a", "write a"],
    bounds: { "timeout a": 1, "timeout b": 2, "cut a|b": 2 },
    upsets: 3,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "reads",
    start: [],
    bounds: { "timeout b": 1, "write a|b": 1, "read a|b": 1, "cut a": 1 },
    upsets: 2,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "lost-disk",
    start: ["cut c", "write a"],
    bounds: { "wipe|damage b, copy b c": 1, "timeout c": 1, "cut a|-": 1, "write a": 1 },
    upsets: 1,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "reseating",
    start: ["write a"],
    bounds: { "wipe b": 1, "timeout b|c": 1, "cut a|c": 1, "write a|b|c": 1, "crash b": 1 },
    upsets: 1,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "deposed",
    start: ["cut a", "timeout c", "write c"],
    bounds: { "wipe b": 1, "cut c|-": 1, "read|write a": 1, "tick a": 1 },
    upsets: 1,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "snapshots",
    start: ["cut a", "write a", "write a", "timeout b", "write b"],
    bounds: { "snapshot b": 1, "cut -": 1, "write b": 1, "crash a": 1 },
    upsets: 1,
  }),
  ...atBothVersions({
    files: ["abc", "abc", "abc", "abcd"],
    losesGreetings: true,
    name: "members",
    start: [],
    bounds: { "change a|b abcd|ab|bc": 1, "timeout b": 1, "cut a|-": 2 },
    upsets: 1,
  }),
  ledByA(2, {
    files: ["abcd", "abcd", "abcd", "abcd"],
    losesGreetings: true,
    name: "rival-changes",
    start: [],
    bounds: { "change a abc": 1, "change b bcd": 1, "timeout a|b": 2, "cut a|ac": 2 },
    upsets: 1,
  }),
  ...atBothVersions({
    ...ONE_HISTORY,
    name: "installs",
    start: ["write a", "cut c", "write a", "write a", "snapshot a"],
    bounds: { "cut -": 1, "wipe|crash c": 1, "timeout b": 1 },
    upsets: 2,
  }),
  ...atBothVersions({
    name: "pair",
    files: ["ab", "ab"],
    start: ["write a"],
    bounds: { "wipe b": 1, "write a": 1, "tick a": 1, "recover a": 1 },
    upsets: 1,
  }),
  ...atBothVersions({
    name: "recovery",
    files: THREE,
    start: ["write a", "cut a"],
    bounds: { "recover a": 1, "timeout b": 1, "write a|b": 1, "cut b|-": 1, "crash a|c": 1, "tick a|b": 1 },
    upsets: 0,
  }),
  ...atBothVersions({
    name: "recovery-race",
    files: THREE,
    start: ["write a"],
    bounds: { "recover c": 1, "write a|c": 1, "timeout b": 1, "cut a|c": 1 },
    upsets: 1,
  }),
  ledByA(2, {
    ...ONE_HISTORY,
    name: "forming",
    start: ["write a", "crash a", "timeout b", "crash b"],
    bounds: { "recover a": 1, "crash a": 1, "timeout a|b": 1, "write a|b": 1, "cut b": 1 },
    upsets: 1,
  }),
  ...atBothVersions({
    name: "recovery-disks",
    files: THREE,
    start: ["write a", "cut c", "write a"],
    bounds: { "recover c": 1, "wipe|damage b, copy b a|c": 1, "cut a|-": 2, "write a|c": 1, "timeout a|b": 1 },
    upsets: 0,
  }),
  ledByA(2, {
    name: "recovery-snapshots",
    files: THREE,
    start: ["write a", "cut a"],
    bounds: { "recover b": 1, "snapshot b|c": 2, "crash c": 2, "write b": 1 },
    upsets: 1,
  }),
  ledByA(2, {
    name: "stale-recovery",
    files: ["abcD", "abcD", "abcD", "abcD"],
    start: ["write a", "cut a", "recover a", "timeout b", "write b"],
    bounds: { "snapshot b|d": 1, "wipe|damage d": 1, "crash b|d": 1, "cut ab|ad|-": 1 },
    upsets: 0,
  }),
  ledByA(2, {
    name: "new-partner",
    files: ["ab", "ab", "ac"],
    start: ["write a", "cut b", "recover a ac", "write a"],
    bounds: { "wipe a": 1, "cut c|-": 2, "timeout b|c": 1, "write a|b|c": 1, "recover b|c": 1 },
    upsets: 0,
  }),
  ledByA(2, {
    name: "survivors",
    files: THREE,
    start: ["write a", "cut a"],
    bounds: { "recover a": 2, "recover b": 1, "write b": 1, "cut b": 1, "crash c": 2 },
    upsets: 0,
  }),
  {
    name: "founding",
    version: 2,
    files: THREE,
    start: [],
    bounds: { "found a|b": 2, "write a|b": 2, "cut a|c|-": 2, "timeout b": 1, "crash b": 1 },
    upsets: 0,
  },
  {
    name: "rival-founders",
    version: 2,
    files: THREE,
    start: [],
    bounds: { "found a": 1, "found c": 1, "write a|c": 2, "cut a|c": 1 },
    upsets: 1,
  },
  {
    name: "stranger",
    version: 2,
    files: [...THREE, "dC"],
    start: ["cut d", "found a", "tick a", "write a", "found d", "write d"],
    bounds: { "wipe c": 1, "cut ab|-": 2, "tick a|d": 2 },
    upsets: 0,
  },
  ledByA(1, {
    ...ONE_HISTORY,
    name: "upgrade",
    releases: { c: "last" },
    start: [],
    bounds: { "upgrade c": 1, "raise a": 1, "timeout b": 1, "cut a|-": 1, "wipe b": 1 },
    upsets: 1,
  }),
  ledByA(1, {
    ...ONE_HISTORY,
    name: "rise-undone",
    start: ["write a"],
    bounds: { "raise a": 1, "wipe c": 1, "timeout b": 1, "cut a|-": 2, "write b": 1 },
    upsets: 1,
  }),
  ledByA(2, {
    ...ONE_HISTORY,
    name: "next-release",
    releases: { a: "next" },
    start: [],
    bounds: { "write a": 1, "crash b": 1 },
    upsets: EVERY_ORDER,
  }),
];
