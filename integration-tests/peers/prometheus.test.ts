// The alert rules and the Grafana dashboard in deploy/, before promtool and beside what servers really export.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse, stringify } from "yaml";
import { configureHttp } from "../support/http.js";
import { outputOf, run, startKeeper, temporaryDir } from "../support/index.js";

const RULES_FILE = join(import.meta.dirname, "../../deploy/prometheus/alerts.yaml");
const DASHBOARD_FILE = join(import.meta.dirname, "../../deploy/grafana/keeper.json");

type Rule = { alert: string; expr: string };
const rules: Rule[] = parse(readFileSync(RULES_FILE, "utf8")).groups.flatMap(({ rules }: { rules: Rule[] }) => rules);
const panelQueries: string[] = JSON.parse(readFileSync(DASHBOARD_FILE, "utf8")).panels.flatMap(
  ({ targets }: { targets: Rule[] }) => targets.map(({ expr }) => expr.replaceAll("$__rate_interval", "5m")),
);

function yamlFile(content: object): string {
  const file = join(temporaryDir(), "file.yaml");
  writeFileSync(file, stringify(content));
  return file;
}

test("promtool accepts the rules and the dashboard's queries", async () => {
  const asRules = panelQueries.map((expr, at) => ({ record: `panel_${at}`, expr }));
  const panels = yamlFile({ groups: [{ name: "panels", rules: asRules }] });
  const report = await outputOf(["promtool", "check", "rules", RULES_FILE, panels]);
  expect(report.match(/SUCCESS: \d+/g)).toEqual([`SUCCESS: ${rules.length}`, `SUCCESS: ${panelQueries.length}`]);
});

/** A value for each minute of twenty. */
const steady = (value: number) => `${value}+0x20`;
const RISING = "0+1x20";

/** A histogram all of whose durations are quick, or else lie between one and 60 seconds. */
const histogram = (name: string, isQuick: boolean, labels = "") => ({
  [`keeper_${name}_seconds_bucket{${labels}le="0.01"}`]: isQuick ? RISING : steady(0),
  [`keeper_${name}_seconds_bucket{${labels}le="1"}`]: isQuick ? RISING : steady(0),
  [`keeper_${name}_seconds_bucket{${labels}le="60"}`]: RISING,
  [`keeper_${name}_seconds_bucket{${labels}le="+Inf"}`]: RISING,
});
const change = (series: string, healthy: number, faulty: string) => [
  { [series]: steady(healthy) },
  { [series]: faulty },
];
const slowing = (name: string, labels?: string) => [true, false].map((isQuick) => histogram(name, isQuick, labels));

/** For each alert, some series in health and the same ones in trouble. */
const TROUBLES: Record<string, Record<string, string>[]> = {
  KeeperNoLeader: change("ClickHouseAsyncMetrics_KeeperIsLeader{}", 1, "_x20"),
  KeeperServerOut: change("up{}", 1, steady(0)),
  KeeperDiverged: change("keeper_diverged{}", 0, steady(1)),
  KeeperFollowerBehind: change('keeper_follower_lag_entries{follower="2"}', 3, steady(5000)),
  KeeperFrequentElections: change("keeper_election_duration_seconds_count{}", 9, RISING),
  KeeperSlowDisk: slowing("fsync_duration"),
  KeeperStarvedOfCpu: slowing("event_loop_delay"),
  KeeperSlowWrites: slowing("request_duration", 'kind="write",'),
  KeeperSnapshotsFail: change("ClickHouseProfileEvents_KeeperSnapshotCreationsFailed{}", 1, RISING),
  KeeperWritesRefused: change("ClickHouseAsyncMetrics_KeeperIsExceedingMemorySoftLimitHit{}", 0, steady(1)),
  KeeperSequenceNearLimit: change("keeper_highest_sequence{}", 7, steady(2e9)),
  KeeperDescriptorsRunOut: [-1, 1000].map((limit) => ({
    "ClickHouseAsyncMetrics_KeeperOpenFileDescriptorCount{}": steady(limit < 0 ? -1 : 900),
    "ClickHouseAsyncMetrics_KeeperMaxFileDescriptorCount{}": steady(limit),
  })),
  KeeperArchiveBehind: change('keeper_archive_lag_seconds{target="archive"}', 3, steady(90)),
  KeeperArchiveFailing: change('keeper_archive_failing{target="archive"}', 0, steady(1)),
  KeeperArchiveGap: change('keeper_archive_gaps_total{target="archive"}', 0, RISING),
};

test("each alert fires for its own trouble and for no other, and none in health", async () => {
  expect(Object.keys(TROUBLES)).toEqual(rules.map(({ alert }) => alert));
  const health = Object.assign({}, ...Object.values(TROUBLES).map(([healthy]) => healthy));
  const scene = (trouble: Record<string, string>, alerts: string[]) => ({
    interval: "1m",
    input_series: Object.entries({ ...health, ...trouble }).map(([series, values]) => ({
      series: series.replace("{", '{job="keeper",instance="a",'),
      values,
    })),
    promql_expr_test: [
      {
        expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
        eval_time: "19m",
        exp_samples: alerts.map((alert) => ({ labels: `{alertname="${alert}"}`, value: 1 })),
      },
    ],
  });
  const tests = [scene({}, []), ...Object.entries(TROUBLES).map(([alert, [, trouble]]) => scene(trouble, [alert]))];
  const result = await run(["promtool", "test", "rules", yamlFile({ rule_files: [RULES_FILE], tests })]);
  expect(result).toMatchObject({ code: 0, stderr: "" });
});

test("a leader exports every series that the rules and panels name, with the labels that they select", async () => {
  const cluster = await startKeeper({ size: 2, start: false, keeperServer: { archive: { path: temporaryDir() } } });
  const endpointsOf = await configureHttp(cluster);
  await cluster.start();
  const lines = (await (await fetch(endpointsOf(await cluster.leader()).metrics)).text()).split("\n");
  const queries = [...rules.map(({ expr }) => expr), ...panelQueries].join("\n");
  // Without their labels and ranges, all words are series but for PromQL's own and Prometheus's `up`.
  const selectors = queries
    .replace(/\b(by|on) \(.*?\)|\[.*?\]/g, "")
    .matchAll(/\b([a-z]\w*)\b(?! ?\()(?:\{(.*?)\})?/gi);
  const named = [...selectors].filter(([, name]) => !["up", "or", "unless", "sum", "max", "count"].includes(name));
  expect(named.length).toBeGreaterThan(rules.length + panelQueries.length);
  const absent = named.filter(([, name, matchers = ""]) => {
    const labels = matchers.split(", ").filter((matcher) => !matcher.startsWith("job="));
    return !lines.some((line) => line.split(/[{ ]/)[0] === name && labels.every((label) => line.includes(label)));
  });
  expect(absent.map(([selector]) => selector)).toEqual([]);
});
