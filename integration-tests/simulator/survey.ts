import { FAULT_NAMES } from "./faults/catalogue.js";
import type { Result } from "./sweep.js";

/** What a number of runs add up to. */
export class Survey {
  seeds = 0;
  steps = 0;
  simulatedMs = 0;
  failures = 0;
  readonly tallies = new Map<string, { times: number; seeds: number }>(
    FAULT_NAMES.map((name) => [name, { times: 0, seeds: 0 }]),
  );

  add({ steps, simulatedMs, failure, reached }: Result): void {
    this.seeds++;
    this.steps += steps;
    this.simulatedMs += simulatedMs;
    if (failure) this.failures++;
    for (const [name, count] of reached) {
      const { times, seeds } = this.tallies.get(name) ?? { times: 0, seeds: 0 };
      this.tallies.set(name, { times: times + count, seeds: seeds + 1 });
    }
  }

  table(): string {
    const row = (name: string, ...cells: (string | number)[]): string =>
      name.padEnd(48) + cells.map((cell) => cell.toLocaleString("en").padStart(12)).join("");
    const section = (title: string, names: readonly string[]): string[] => [
      row(title, "times", "in seeds"),
      ...names.map((name) => row(`  ${name}`, this.tallies.get(name)!.times, this.tallies.get(name)!.seeds)),
    ];
    const events = [...this.tallies.keys()].slice(FAULT_NAMES.length).sort();
    const excuses = events.filter((name) => name.startsWith("excused"));
    return [
      ...section("Faults", FAULT_NAMES),
      ...section(
        "Events",
        events.filter((name) => !excuses.includes(name)),
      ),
      ...section("Not promised", excuses),
    ].join("\n");
  }
}
