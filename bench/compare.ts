import { describeLoad, formatNumber, formatTable, rowOf } from "../keeper/tools/bench/report.js";
import { type BenchPlan, type BenchResult, runWorkload } from "../keeper/tools/bench/run.js";
import type { WorkloadName } from "../keeper/tools/bench/workloads.js";
import { type Contender, targetFor, withCluster } from "./contenders.js";

export type Entry = BenchResult & { readonly server: Contender };

/** One cluster at a time, so that neither takes the other's processors. */
export async function compare(
  contenders: readonly Contender[],
  size: number,
  workloads: readonly WorkloadName[],
  plan: BenchPlan,
): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (const server of contenders) {
    console.error(`Measuring ${server}`);
    await withCluster(server, size, async ({ servers }) => {
      for (const workload of workloads) {
        entries.push({ server, ...(await runWorkload(targetFor(servers), workload, plan, console.error)) });
      }
    });
  }
  return entries.sort((a, b) => workloads.indexOf(a.workload) - workloads.indexOf(b.workload));
}

export function describeSetup(size: number, entries: readonly Entry[]): string {
  return `servers: ${size}, ${describeLoad(entries)}`;
}

export function formatComparison(entries: readonly Entry[]): string {
  const rows = entries.map((entry) => {
    const rival = entries.find(({ server, workload }) => server === "ZooKeeper" && workload === entry.workload);
    const ratio = rival && {
      "against ZooKeeper": rival === entry ? "" : `${formatNumber(entry.perSecond / rival.perSecond)}×`,
    };
    return { workload: entry.workload, server: entry.server, ...rowOf(entry), ...ratio };
  });
  return formatTable(rows);
}
