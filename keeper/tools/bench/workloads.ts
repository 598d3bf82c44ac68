/** What the benchmark sends. All of it is plain ZooKeeper, and none of it should fail. */
import { op, type Operation, type Request } from "../../client/index.js";
import { CreateMode } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import type { Source } from "./load.js";

const KEYS = 1000;
/** A prime, so that connections walk the keys from different places. */
const LANE_STRIDE = 379;
const READS_PER_WRITE = 9;
const CHILDREN_PER_PARENT = 1000;
const LIVE_PARTS = 100;
const MAX_PREPARED_BYTES = 4096;
const LARGE_VALUE_BYTES = 64 * 1024;
const LARGE_KEYS = 100;

interface Script {
  /** Creates what the requests expect below the root, parents first. */
  readonly setup: readonly Operation[];
  source(lane: number): Source;
}

export interface Workload {
  readonly summary: string;
  /** In place of the size that the user has chosen. */
  readonly valueBytes?: number;
  script(root: string, value: Buffer, lanes: number): Script;
}

/** Encodes a request once, to be sent many times. Large requests are left unencoded, to save memory. */
function prepared(request: Request): Request {
  const writer = new Writer();
  request.write(writer);
  if (writer.length > MAX_PREPARED_BYTES) return request;
  const bytes = writer.take();
  return {
    opcode: request.opcode,
    write(body) {
      const at = body.reserve(bytes.length);
      body.bytes.set(bytes, at);
    },
  };
}

function overKeys(
  summary: string,
  build: (key: string, value: Buffer, index: number, root: string) => Request,
  count = KEYS,
): Workload {
  return {
    summary,
    script(root, value) {
      const keys = Array.from({ length: count }, (_, index) => `${root}/k${index}`);
      const requests = keys.map((key, index) => prepared(build(key, value, index, root)));
      return {
        setup: keys.map((key) => op.create(key, value)),
        source(lane) {
          let index = (lane * LANE_STRIDE) % count;
          return () => requests[(index = (index + 1) % count)];
        },
      };
    },
  };
}

export function sourceOf(requests: Iterator<Request, never>): Source {
  return () => requests.next().value;
}

function* creations(prefix: string, value: Buffer): Generator<Request, never> {
  for (let group = 0; ; group++) {
    const parent = `${prefix}-${group}`;
    yield op.create(parent, value);
    for (let child = 0; child < CHILDREN_PER_PARENT; child++) yield op.create(`${parent}/n${child}`, value);
  }
}

/** One connection owns the table, so the names of its sequential nodes are known without waiting for replies. */
function* inserts(table: string, value: Buffer): Generator<Request, never> {
  const numbered = (prefix: string, part: number): string => `${table}/${prefix}-${String(part).padStart(10, "0")}`;
  for (let part = 0; ; part++) {
    const block = numbered("blocks/hash", part);
    yield op.multi([
      op.create(block),
      op.delete(block),
      op.create(`${table}/block_numbers/block-`, "", { mode: CreateMode.EphemeralSequential }),
    ]);
    yield op.multi([
      op.create(`${table}/log/log-`, value, { mode: CreateMode.Sequential }),
      op.create(block, value),
      op.create(numbered("parts/all", part), value),
      op.delete(numbered("block_numbers/block", part)),
      op.check(table, 0),
    ]);
    yield op.getChildren2(`${table}/log`, { watch: true });
    yield op.getData(numbered("log/log", part));
    yield op.stat(numbered("parts/all", part));
    yield op.setData(`${table}/log_pointer`, String(part));
    if (part < LIVE_PARTS) continue;
    yield op.multi(["log/log", "blocks/hash", "parts/all"].map((kind) => op.delete(numbered(kind, part - LIVE_PARTS))));
  }
}

const setKey = (key: string, value: Buffer): Request => op.setData(key, value);

const DEFAULT_WORKLOADS = {
  set: overKeys(`setData on ${KEYS} nodes`, setKey),
  get: overKeys(`getData on ${KEYS} nodes`, (key) => op.getData(key)),
  mixed: overKeys(`${READS_PER_WRITE} getData to 1 setData`, (key, value, index) =>
    index % (READS_PER_WRITE + 1) === 0 ? op.setData(key, value) : op.getData(key),
  ),
  multi: overKeys("transactions of a check, a create, a setData and a delete", (key, value, _, root) =>
    op.multi([
      op.check(root),
      op.create(`${root}/passing`, value),
      op.setData(key, value),
      op.delete(`${root}/passing`),
    ]),
  ),
  create: {
    summary: `new nodes, ${CHILDREN_PER_PARENT} to a parent; also called fill`,
    script: (root, value) => ({ setup: [], source: (lane) => sourceOf(creations(`${root}/${lane}`, value)) }),
  },
  clickhouse: {
    summary: "the transactions, reads and watches of inserts into replicated tables",
    script(root, value, lanes) {
      const tables = Array.from({ length: lanes }, (_, lane) => `${root}/table${lane}`);
      const layout = ["", "/blocks", "/block_numbers", "/log", "/parts", "/log_pointer"];
      return {
        setup: tables.flatMap((table) => layout.map((name) => op.create(table + name))),
        source: (lane) => sourceOf(inserts(tables[lane], value)),
      };
    },
  },
} satisfies Record<string, Workload>;

export const WORKLOADS = {
  ...DEFAULT_WORKLOADS,
  list: overKeys(`getChildren of a node with ${KEYS} children`, (_key, _value, _index, root) => op.getChildren(root)),
  large: { ...overKeys("setData of 64 KiB", setKey, LARGE_KEYS), valueBytes: LARGE_VALUE_BYTES },
} satisfies Record<string, Workload>;

export type WorkloadName = keyof typeof WORKLOADS;

export function workloadsNamed(names: readonly string[]): WorkloadName[] {
  const known = Object.keys(WORKLOADS) as WorkloadName[];
  if (names.length === 0) return known.filter((name) => name in DEFAULT_WORKLOADS);
  return names.map((name) => {
    const found = known.find((candidate) => candidate === (name === "fill" ? "create" : name));
    if (!found) throw new Error(`There is no workload "${name}". Choose from ${known.join(", ")}`);
    return found;
  });
}
