/** What servers ask each other for `status` and `top`. docs/formats.md has the layouts. */
import {
  bool,
  type Codec,
  list,
  mapped,
  oneOf,
  optional,
  struct,
  tagged,
  text,
  u8,
  u32,
  u64,
  variant,
  versioned,
} from "../../../../raft/codec/binary.js";
import type { PeerStatus, Role } from "../../../../raft/types.js";
import type { Rates, TopQuery } from "./shapes.js";

/** How a server is, in its own words. */
export interface HealthReport {
  readonly kind: "health";
  readonly role: Role;
  readonly term: number;
  readonly leaderId?: number;
  readonly serving: boolean;
  readonly commitIndex: number;
  readonly appliedIndex: number;
  /** A leader's view of the others. */
  readonly peers: readonly Omit<PeerStatus, "matchIndex">[];
  readonly problems: readonly string[];
  readonly release: string;
  readonly connections: number;
  readonly ports: Ports;
}

export interface Ports {
  readonly client?: number;
  readonly secureClient?: number;
  readonly http?: number;
  readonly https?: number;
}

/** In place of rates, it has the counts of the whole window. */
export interface TrafficReport {
  readonly kind: "traffic";
  readonly windowMs: number;
  readonly total: Rates;
  readonly sessions: readonly (Rates & { readonly id: string; readonly address: string })[];
  readonly subtrees: readonly (Rates & { readonly path: string })[];
}

interface AskHealth {
  readonly kind: "askHealth";
}

interface AskTraffic extends Required<TopQuery> {
  readonly kind: "askTraffic";
}

/** The answer of a server that has no replica yet. */
interface Starting {
  readonly kind: "starting";
}

export type Question = AskHealth | AskTraffic;
export type Answer = HealthReport | TrafficReport | Starting;

export interface Message {
  /** An answer has its question's. */
  readonly number: number;
  readonly body: Question | Answer;
}

export const RANKINGS = ["requests", "writes", "reads", "bytes"] as const;
const ROLES: readonly Role[] = ["leader", "follower", "candidate", "learner"];

const positionIn = <Name>(names: readonly Name[]): Codec<Name> =>
  mapped(
    oneOf([...names.keys()]),
    (name) => names.indexOf(name),
    (position) => names[position],
  );

const port = optional(u32);
const counts = { writes: u64, reads: u64, bytes: u64 };

export const messageFormat = versioned("status message", [
  struct<Message>({
    number: u32,
    body: tagged<Question | Answer>({
      askHealth: variant<AskHealth>("askHealth", {}),
      askTraffic: variant<AskTraffic>("askTraffic", { by: positionIn(RANKINGS), limit: u8, depth: u8 }),
      starting: variant<Starting>("starting", {}),
      health: variant<HealthReport>("health", {
        role: positionIn(ROLES),
        term: u64,
        leaderId: optional(u32),
        serving: bool,
        commitIndex: u64,
        appliedIndex: u64,
        peers: list(struct({ id: u32, lagEntries: u64, responding: bool, synced: bool })),
        problems: list(text),
        release: text,
        connections: u32,
        ports: struct<Ports>({ client: port, secureClient: port, http: port, https: port }),
      }),
      traffic: variant<TrafficReport>("traffic", {
        windowMs: u32,
        total: struct(counts),
        sessions: list(struct({ id: text, address: text, ...counts })),
        subtrees: list(struct({ path: text, ...counts })),
      }),
    }),
  }),
]);
