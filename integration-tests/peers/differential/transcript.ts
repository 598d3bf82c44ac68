/** Plays a script on a server, and writes down what each session saw in terms that two servers can share. */
import { type Address, type Client, connect, errorName, type Stat } from "../../../keeper/client/index.js";
import { walk } from "../../../keeper/client/subtree.js";
import { ErrorCode, OpCode, EVENT_NAMES } from "../../../keeper/protocol/codes.js";
import type { Dialect, Outcome } from "./dialects.js";
import { ACTORS, type Call, type Step, SUPER } from "./script.js";

const WRITES = /^(create|delete|setData|setAcl|multi$|raw)/;
const CLOSE: Call = { name: "raw", args: [OpCode.Close] };

/** Gives zxids, times and session ids names that follow from the script. */
class Names {
  readonly #startedAt = Date.now();
  readonly #writes = new Map<number, string>();
  readonly #times = new Map<number, number>();
  readonly #sessions = new Map<bigint, string>([[0n, "none"]]);

  /** A write's reply carries the zxid that it used. */
  addWrite(zxid: number): void {
    if (!this.#writes.has(zxid)) this.#writes.set(zxid, `write ${this.#writes.size}`);
  }

  addSession(id: bigint): void {
    this.#sessions.set(id, `session ${this.#sessions.size}`);
  }

  zxid(zxid: number): string | number {
    return this.#writes.get(zxid) ?? zxid;
  }

  describe({ error, value }: Outcome): string {
    if (error !== ErrorCode.Ok) return errorName(error);
    return JSON.stringify(value ?? "Ok", (_, field: unknown) => {
      if (Array.isArray(field) && typeof field[0] === "string") return field.toSorted(); // Names come in no set order.
      // Nor do identities.
      if (Array.isArray(field) && field[0]?.user !== undefined) return field.map((id) => JSON.stringify(id)).sort();
      if (typeof field !== "object" || field === null) return field;
      if ("type" in field && field.type === "Buffer") return Buffer.from(field as never).toString();
      return "czxid" in field ? this.#stat(field as Stat) : field;
    });
  }

  #stat(stat: Stat): object {
    return {
      ...stat,
      czxid: this.#writes.get(stat.czxid) ?? stat.czxid,
      mzxid: this.#writes.get(stat.mzxid) ?? stat.mzxid,
      pzxid: this.#writes.get(stat.pzxid) ?? stat.pzxid,
      ctime: this.#time(stat.czxid, stat.ctime),
      mtime: this.#time(stat.mzxid, stat.mtime),
      ephemeralOwner: this.#sessions.get(stat.ephemeralOwner) ?? String(stat.ephemeralOwner),
    };
  }

  /** One write has one time, and it lies within the run. Anything else is left as a number, which will differ. */
  #time(zxid: number, time: number): string | number {
    if (!this.#times.has(zxid)) this.#times.set(zxid, time);
    const plausible = this.#times.get(zxid) === time && time >= this.#startedAt && time <= Date.now();
    return plausible ? "its write's" : time;
  }
}

export class Stage {
  /** One entry for each step: what each session saw, in the order in which it arrived. */
  readonly transcript: string[][] = [];
  readonly #servers: readonly Address[];
  readonly #dialect: Dialect;
  readonly #names = new Names();
  readonly #clients: Client[] = [];
  readonly #seen: string[][] = ACTORS.map(() => []);
  readonly #zxidsAfterSteps: number[] = [];
  readonly #showsEventZxids: boolean;
  #connections = 0;

  /** Sessions take the servers in turn. An event's zxid is -1 before ZooKeeper 3.9. */
  constructor(servers: readonly Address[], dialect: Dialect, { showsEventZxids = false } = {}) {
    this.#showsEventZxids = showsEventZxids;
    this.#servers = servers;
    this.#dialect = dialect;
  }

  async play(root: string, steps: readonly Step[]): Promise<string[][]> {
    try {
      for (const actor of ACTORS.keys()) await this.#connect(actor);
      await this.#step({ kind: "burst", actor: 0, calls: [{ name: "create", args: [root] }] });
      for (const step of steps) await this.#step(step);
      await this.#step(await this.#inventory(root));
      return this.transcript;
    } finally {
      await Promise.all(this.#clients.map((client) => client.close()));
    }
  }

  async #inventory(root: string): Promise<Step> {
    const actor = ACTORS.findIndex(({ identities }) => identities[0] === SUPER);
    const calls: Call[] = [];
    for await (const { path } of walk(this.#clients[actor], root)) {
      calls.push({ name: "getData", args: [path] }, { name: "getAcl", args: [path] });
    }
    return { kind: "burst", actor, calls };
  }

  async #connect(actor: number, session?: Client["session"]): Promise<void> {
    const client = await connect({
      ...this.#servers[this.#connections++ % this.#servers.length],
      session,
      onEvent: ({ type, path, zxid }) =>
        this.#seen[actor].push(
          `event ${EVENT_NAMES.get(type)} ${path}${this.#showsEventZxids ? ` at zxid ${zxid}` : ""}`,
        ),
    });
    this.#clients[actor] = client;
    if (!session) this.#names.addSession(client.session.id);
    for (const identity of ACTORS[actor].identities) await client.auth("digest", identity);
  }

  #send(actor: number, calls: readonly Call[], describe = (call: Call) => JSON.stringify(call.args)): Promise<void> {
    return this.#dialect(this.#clients[actor], calls, (call, outcome) => {
      const changed = WRITES.test(call.name) && outcome.error === ErrorCode.Ok;
      if (changed && outcome.zxid !== undefined) this.#names.addWrite(outcome.zxid);
      this.#seen[actor].push(`${call.name} ${describe(call)} -> ${this.#names.describe(outcome)}`);
    });
  }

  async #step(step: Step): Promise<void> {
    const { actor } = step;
    const previous = this.#clients[actor];
    if (step.kind === "burst") await this.#send(actor, step.calls);
    else if (step.kind === "resume") {
      previous.destroy();
      await this.#connect(actor, previous.session);
      const since = this.#zxidsAfterSteps[Math.max(0, this.#zxidsAfterSteps.length - 1 - step.stepsAgo)];
      const name = ACTORS[actor].watches === "one-shot" && step.stepsAgo % 2 === 0 ? "setWatches" : "setWatches2";
      await this.#send(actor, [{ name, args: [since, step.lists] }], () => JSON.stringify(step));
    } else {
      await this.#send(actor, [CLOSE]);
      previous.destroy();
      await this.#connect(actor);
      // Whether a closing session still hears of its own ephemerals' end is a race in ZooKeeper.
      this.#seen[actor] = this.#seen[actor].filter((line) => !line.startsWith("event"));
    }
    await Promise.all(this.#clients.map((client) => client.sync()));
    this.#zxidsAfterSteps.push(this.#clients[actor].lastZxid);
    // An event can come before the reply that names its write.
    const named = (line: string): string => line.replace(/(?<= at zxid )\d+$/, (zxid) => `${this.#names.zxid(+zxid)}`);
    const seen = this.#seen.map((lines) => lines.splice(0).map(named));
    // A session's ephemerals are deleted in no set order.
    if (step.kind === "replace") for (const lines of seen) lines.sort();
    this.transcript.push(seen.flatMap((lines, index) => lines.map((line) => `${index}: ${line}`)));
  }
}
