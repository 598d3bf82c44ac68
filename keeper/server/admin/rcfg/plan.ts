/** What `rcfg` is asked to do: ClickHouse Keeper's JSON, checked. */
import type { Member, ServerId } from "../../../../raft/types.js";
import { parseMemberLine } from "../../../state/member-syntax.js";

const MAX_INT = 2 ** 31 - 1;
const MAX_WAIT_MS = 3_600_000;

/** One member's part of an action. */
export type Step = { readonly attempts: number } & (
  | { readonly kind: "add"; readonly member: Member }
  | { readonly kind: "remove"; readonly id: ServerId }
  | { readonly kind: "prioritise"; readonly id: ServerId; readonly priority: number }
  | { readonly kind: "transfer"; readonly candidates: readonly ServerId[] }
);

export interface Plan {
  readonly members: readonly ServerId[] | undefined;
  readonly leaders: readonly ServerId[] | undefined;
  readonly stepWaitMs: number;
  readonly totalWaitMs: number;
  readonly steps: readonly Step[];
}

/** A key that is not known may be a mistyped precondition, so it is refused. */
function object(value: unknown, name: string, keys: readonly string[]): Record<string, unknown> {
  if (typeof value !== "object" || value === null || Array.isArray(value)) throw new Error(`${name} must be an object`);
  const unknown = Object.keys(value).find((key) => !keys.includes(key));
  if (unknown !== undefined) throw new Error(`${name} has the unknown key ${JSON.stringify(unknown.slice(0, 80))}`);
  return value as Record<string, unknown>;
}

function list(value: unknown, name: string): unknown[] {
  if (!Array.isArray(value)) throw new Error(`${name} must be a list`);
  return value;
}

function whole(value: unknown, name: string, max = MAX_INT): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= max) return value;
  throw new Error(`${name} must be a whole number from 0 to ${max}`);
}

function ids(value: unknown, name: string): ServerId[] {
  return list(value, name).map((id) => whole(id, `Each id of ${name}`));
}

function newMember(value: unknown): Member {
  const fields = object(value, "Each item of add_members", ["id", "endpoint", "learner", "priority"]);
  const { endpoint, learner = false } = fields;
  const [id, priority] = [whole(fields.id, "id"), whole(fields.priority ?? 1, "priority")];
  if (typeof learner !== "boolean") throw new Error("learner must be true or false");
  const role = learner ? "learner" : "participant";
  const line = typeof endpoint === "string" && parseMemberLine(`server.${id}=${endpoint};${role};${priority}`);
  if (!line) throw new Error(`The endpoint of server ${id} must be host:port`);
  return line.member;
}

const ACTIONS: Readonly<Record<string, (value: unknown, attempts: number) => Step[]>> = {
  add_members: (value, attempts) =>
    list(value, "add_members").map((item) => ({ kind: "add", member: newMember(item), attempts })),
  remove_members: (value, attempts) => ids(value, "remove_members").map((id) => ({ kind: "remove", id, attempts })),
  set_priority: (value, attempts) =>
    list(value, "set_priority").map((item) => {
      const { id, priority } = object(item, "Each item of set_priority", ["id", "priority"]);
      return { kind: "prioritise", id: whole(id, "id"), priority: whole(priority, "priority"), attempts };
    }),
  transfer_leadership: (value, attempts) => [
    { kind: "transfer", candidates: ids(value, "transfer_leadership"), attempts },
  ],
};

function stepsOf(value: unknown): Step[] {
  const { retry = 1, ...action } = object(value, "Each action", [...Object.keys(ACTIONS), "retry"]);
  const names = Object.keys(action);
  if (names.length !== 1) throw new Error(`Each action must have one of ${Object.keys(ACTIONS).join(", ")}`);
  return ACTIONS[names[0]](action[names[0]], whole(retry, "retry") === 0 ? 1 : 2);
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new Error(`The request is not JSON: ${(cause as Error).message}`, { cause });
  }
}

export function parsePlan(text: string): Plan {
  const keys = ["preconditions", "max_action_wait_time_ms", "max_total_wait_time_ms", "actions"];
  const request = object(parseJson(text), "The request", keys);
  const { members, leaders } = object(request.preconditions ?? {}, "preconditions", ["members", "leaders"]);
  const wait = (name: string, fallback: number): number =>
    Math.min(whole(request[name] ?? fallback, name), MAX_WAIT_MS);
  return {
    members: members === undefined ? undefined : ids(members, "members"),
    leaders: leaders === undefined ? undefined : ids(leaders, "leaders"),
    stepWaitMs: wait("max_action_wait_time_ms", 60_000),
    totalWaitMs: wait("max_total_wait_time_ms", 300_000),
    steps: list(request.actions, "actions").flatMap(stepsOf),
  };
}

/** Throws if a precondition does not hold, or if a step would go wrong once those before it are done. */
export function checkPlan(plan: Plan, ownId: ServerId, leaderId: ServerId, members: readonly Member[]): void {
  const present = new Set(members.map(({ id }) => id));
  const expected = new Set(plan.members ?? present);
  if (expected.size !== present.size || [...expected].some((id) => !present.has(id))) {
    throw new Error(`Precondition failed: the members are ${[...present].join(", ")}`);
  }
  if (plan.leaders?.includes(leaderId) === false) throw new Error(`Precondition failed: the leader is ${leaderId}`);
  let leaders: readonly ServerId[] = [leaderId];
  for (const step of plan.steps) {
    if (step.kind === "add") present.add(step.member.id);
    else if (step.kind === "transfer") {
      leaders = step.candidates.filter((id) => present.has(id));
      if (leaders.length === 0) throw new Error("transfer_leadership names no member");
    } else if (step.kind === "prioritise") {
      if (step.priority === 0 && leaders.includes(step.id)) {
        throw new Error(`Server ${step.id} may be the leader, so it cannot get priority 0. Transfer leadership first`);
      }
    } else if (step.id === ownId) throw new Error(`Server ${ownId} cannot remove itself. Ask another member`);
    else if (leaders.includes(step.id)) {
      throw new Error(`Server ${step.id} may be the leader, so it cannot be removed. Transfer leadership first`);
    } else present.delete(step.id);
  }
}
