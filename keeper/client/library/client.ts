import { ErrorCode } from "../../protocol/codes.js";
import { ListFilter, op, type Operation, RequestError } from "../index.js";
import type * as api from "./api.js";
import { SubtreeCache } from "./cache.js";
import { Channel } from "./channel.js";
import { createElection } from "./election.js";
import { KeeperError } from "./error.js";
import { publicError, unless } from "./failures.js";
import { acquire, type Line } from "./lock.js";
import type { Chroot } from "./paths.js";
import * as requests from "./requests.js";
import type { Session } from "./session.js";
import type { Watcher, Watches } from "./watches.js";

const FILTERS = { persistent: ListFilter.Persistent, ephemeral: ListFilter.Ephemeral };

/** The methods that a program calls. They translate paths and options, and leave the rest to the session. */
export function createClient(session: Session, watches: Watches, chroot: Chroot): api.Client {
  type Build<Result> = (path: string) => Operation<Result>;
  const write = async <Result>(path: string, build: Build<Result>, options?: api.Cancellable): Promise<Result> =>
    session.send(build(chroot.inward(path)), { signal: options?.signal, subjects: [path] });
  const read = async <Result>(path: string, build: Build<Result>, options?: api.Cancellable): Promise<Result> =>
    session.read(build(chroot.inward(path)), { signal: options?.signal, subjects: [path] });
  const lineAt = (path: string, marker: Line["marker"], acl: Line["acl"]): Line => ({
    ...{ session, watches, marker, acl },
    path: chroot.inward(path),
    subject: path,
  });

  function toOperation(step: api.Step): Operation {
    const path = chroot.inward(step.path, step.op === "create" && step.sequential);
    if (step.op === "create") return requests.creation(session, path, step.data ?? "", step);
    if (step.op === "set") return op.setData(path, requests.checkedData(step.data), step.version);
    if (step.op === "delete") return requests.deletion(session, path, step);
    if (step.op === "check") return requests.check(session, path, step);
    throw new KeeperError("BadArguments", "the op of a step is create, set, delete or check");
  }

  return {
    get sessionId(): bigint {
      return session.granted.id;
    },
    get sessionTimeoutMs(): number {
      return session.granted.timeoutMs;
    },
    get state(): api.SessionState {
      return session.state;
    },
    states({ signal } = {}): api.Subscription<api.SessionState> {
      const channel = new Channel<api.SessionState>(signal, () => session.listeners.delete(listener));
      const listener = (state: api.SessionState): void => {
        channel.push(state);
        if (session.endReason) channel.end();
      };
      session.listeners.add(listener);
      if (session.endReason) channel.end();
      return channel;
    },
    close: () => session.close(),
    [Symbol.asyncDispose]: () => session.close(),

    async create(path, data = "", options = {}): Promise<string> {
      const request = requests.creation(session, chroot.inward(path, options.sequential), data, options);
      const sending = { signal: options.signal, subjects: [path] };
      const created = options.parents
        ? requests.createWithParents(session, request, { acl: options.acl }, sending)
        : session.send(request, sending);
      return chroot.outward(await created);
    },
    set: (path, data, options) =>
      write(path, (at) => op.setData(at, requests.checkedData(data), options?.version), options),
    delete: (path, options = {}) => write(path, (at) => requests.deletion(session, at, options), options),
    async transaction(steps, { signal } = {}): Promise<api.StepResult[]> {
      const subjects = steps.map(({ path }) => path);
      const parts = await session.send(op.multi(steps.map(toOperation)), { signal, subjects });
      return steps.map(({ op: kind, path }, at) => {
        if (kind === "create") return { path: chroot.outward(parts[at].value as string) };
        return kind === "set" ? { path, stat: parts[at].value as api.Stat } : { path };
      });
    },

    get: (path, options) => read(path, op.getData, options).then(requests.toZnode),
    async getMany(paths, { signal } = {}): Promise<(api.Znode | undefined)[]> {
      requests.requireFeature(session, "multi_read", true);
      const parts = await session.read(op.multiRead(paths.map((path) => op.getData(chroot.inward(path)))), { signal });
      return parts.map(({ error, value }, at) => {
        if (error === ErrorCode.Ok) return requests.toZnode(value as api.Znode);
        if (error === ErrorCode.NoNode) return undefined;
        throw publicError(new RequestError(error), [paths[at]]);
      });
    },
    exists: (path, options) => unless(read(path, op.stat, options), "NoNode"),
    async children(path, options = {}): Promise<string[]> {
      const { only } = options;
      if (only === undefined) return read(path, op.getChildren, options);
      if (!Object.hasOwn(FILTERS, only)) throw new KeeperError("BadArguments", "only is persistent or ephemeral");
      requests.requireFeature(session, "filtered_list");
      return (await read(path, (at) => op.filteredList(at, FILTERS[only]), options)).children;
    },
    async getChildNodes(path, options): Promise<Map<string, api.Znode>> {
      requests.requireFeature(session, "list_with_stat_and_data");
      const { children, stats, data } = await read(path, op.listWithStatsAndData, options);
      return new Map(children.map((name, at) => [name, requests.toZnode({ data: data[at], stat: stats[at] })]));
    },
    async descendants(path, options = {}): Promise<string[]> {
      requests.requireFeature(session, "get_children_recursive");
      const paths = await read(path, (at) => op.listRecursive(at, options.limit ?? requests.NO_LIMIT), options);
      return paths.map((found) => chroot.outward(found));
    },
    async countDescendants(path, options): Promise<number> {
      requests.refuseOnClickHouseKeeper(session, "countDescendants");
      return read(path, op.getAllChildrenNumber, options);
    },
    async ephemerals(options): Promise<string[]> {
      requests.refuseOnClickHouseKeeper(session, "ephemerals");
      const paths = await read("/", op.getEphemerals, options);
      return paths.filter((path) => chroot.contains(path)).map((path) => chroot.outward(path));
    },
    sync: async (options) => void (await read("/", op.sync, options)),

    async getAcl(path, options): ReturnType<api.Client["getAcl"]> {
      const { acl, stat } = await read(path, op.getAcl, options);
      return { acl: requests.fromWireAcl(acl), stat };
    },
    setAcl: (path, acl, options) =>
      write(path, (at) => op.setAcl(at, requests.toWireAcl(acl), options?.version), options),
    async whoAmI(options): ReturnType<api.Client["whoAmI"]> {
      requests.refuseOnClickHouseKeeper(session, "whoAmI");
      return read("/", op.whoAmI, options);
    },
    async reconfig({ joining, leaving, members, version }, { signal } = {}): Promise<api.Znode> {
      const request = op.reconfig({ joining, leaving, newMembers: members, fromVersion: version });
      return requests.toZnode(await session.send(request, { signal }));
    },

    async watch(path, { signal, recursive = false } = {}): Promise<api.Subscription<api.WatchEvent>> {
      requests.requireFeature(session, "persistent_watches", true);
      const at = chroot.inward(path);
      const channel = new Channel<api.WatchEvent>(signal, () => watches.remove(at, watcher));
      const watcher: Watcher = {
        recursive,
        onEvent: ({ type, path: changed }) => channel.push({ type, path: chroot.outward(changed) }),
        onEnd: (error) => channel.end(error),
      };
      await watches.add(at, watcher, { signal, subjects: [path] }).catch((error: unknown) => {
        channel.end();
        throw error;
      });
      return channel;
    },
    lock: async (path, { signal, acl } = {}) => acquire(lineAt(path, "lock-", acl), "", signal),
    election: (path, { acl } = {}) => createElection(lineAt(path, "latch-", acl)),
    async cache(path, { signal } = {}): Promise<api.Cache> {
      requests.requireFeature(session, "persistent_watches", true);
      const cache = new SubtreeCache(session, watches, chroot, path);
      await cache.load(signal);
      return cache;
    },
  };
}
