/** What ZooKeeper's monitoring agents demand of its four-letter output. Each throws where the agent would give up. */

export type Ask = (word: string) => Promise<string>;

const linesOf = (text: string) => text.replace(/\n$/, "").split("\n");

function number(text: string | undefined, pattern = /^-?\d+$/): number {
  if (!pattern.test(text ?? "")) throw new Error(`${text} does not match ${pattern}`);
  return Number(text);
}

/** Reads `stat` by position, and goes on to `mntr` only for a version above 3.4. */
export async function datadog(ask: Ask) {
  const lines = linesOf(await ask("stat"));
  const version = /Zookeeper version: ([^,]+)/.exec(lines[0])?.[1].split("-")[0];
  if (version === undefined) return { mode: "inactive" };
  const [latency, received, sent, connections, outstanding, zxid, mode, nodes] = lines
    .slice(lines.findIndex((line, at) => at >= 2 && line.trim() === "") + 1)
    .map((line) => /^[^:]*:([^:]*)$/.exec(line)?.[1].trim());
  const [major, minor] = version.split(".").map((part) => number(part));
  const pairs = major * 100 + minor > 304 ? linesOf(await ask("mntr")).slice(1) : [];
  const metrics = pairs.map((line) => line.split(/\s+/)).filter((words) => words.length === 2);
  return {
    mode,
    latency: latency!.split("/").map((part) => number(part, /^\d+(\.\d+)?$/)),
    counts: [received, sent, connections, outstanding, nodes].map((text) => number(text)),
    zxid: number(zxid, /^0x[\da-f]+$/),
    // Its tag comes from a line after the first.
    monitoredMode: metrics.find(([key]) => key === "zk_server_state")?.[1],
    metrics: Object.fromEntries(
      metrics.filter(([key]) => key !== "zk_server_state").map(([key, value]) => [key, number(value, /^-?[\d.E]+$/)]),
    ),
  };
}

/** One line that it cannot read costs all the others. */
export async function telegraf(ask: Ask): Promise<Record<string, string>> {
  const pairs = linesOf(await ask("mntr\n")).map((line) => {
    const match = /^zk_(\w+)\s+([\w.-]+)/.exec(line);
    if (!match) throw new Error(`unexpected line: ${line}`);
    return match.slice(1);
  });
  return Object.fromEntries(pairs);
}

/** The exporters that turn each line into a Prometheus series, which must then have a number. */
export async function exporter(ask: Ask): Promise<Record<string, number>> {
  const series = { zk_ruok: Number((await ask("ruok")) === "imok") };
  for (const line of linesOf(await ask("mntr"))) {
    const [key, value] = line.split(/[\t ]/);
    if (key === "zk_server_state") series.zk_server_leader = Number(value === "leader");
    else if (key !== "zk_version" && key !== "zk_peer_state") series[key] = number(value, /^-?[\d.E]+$/);
  }
  return series;
}

/** The complaints on Solr's status page. */
export async function solr(servers: readonly Ask[]): Promise<string[]> {
  const complaints = [];
  const reports = [];
  for (const ask of servers) {
    const [ruok, mntr, conf] = [await ask("ruok"), await ask("mntr"), await ask("conf")].map(linesOf);
    if (ruok[0] !== "imok") complaints.push(ruok[0]);
    complaints.push(...mntr.filter((line) => !/\t[^\t]/.test(line)));
    complaints.push(...conf.filter((line) => !/=[^=]/.test(line) && !line.startsWith("membership:")));
    reports.push(Object.fromEntries(mntr.map((line) => line.split("\t"))));
  }
  const inState = (...states) => reports.filter((report) => states.includes(report.zk_server_state));
  const found = inState("follower", "observer").length;
  for (const { zk_followers: all = 0, zk_synced_followers: synced = 0 } of inState("leader")) {
    if (Math.max(all, synced) !== found) complaints.push(`the leader reports ${Math.max(all, synced)} of ${found}`);
  }
  if (inState("leader", "standalone").length !== 1) complaints.push("there is not exactly one leader");
  return complaints;
}

/** Before it stops a pod, the Pravega operator waits until there are no clients but its own probes. */
export async function remoteClientsForPravega(ask: Ask): Promise<number> {
  return linesOf(await ask("cons\n")).filter((line) => line !== "" && !line.includes("/127.0.0.1:")).length;
}
