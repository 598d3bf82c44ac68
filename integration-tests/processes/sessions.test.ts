import { describe, expect, test } from "vitest";
import { type Client, op, type WatchEvent } from "../../keeper/client/index.js";
import { CreateMode, ErrorCode, EventType, SpecialXid } from "../../keeper/protocol/codes.js";
import { BRIEF_SESSION_MS, clientOf } from "../support/clients.js";
import { type KeeperServer, type Overrides, sharedKeeper, waitUntil } from "../support/index.js";
import { handshakeOf, Wire } from "../support/wire.js";

const MAX_REQUEST_BYTES = 2 ** 21;
const EPHEMERAL = { mode: CreateMode.Ephemeral };
const EXPIRED = { code: ErrorCode.SessionExpired };

const cluster = sharedKeeper({
  size: 3,
  settings: {
    min_session_timeout_ms: BRIEF_SESSION_MS,
    session_timeout_ms: 60_000,
    max_request_size: MAX_REQUEST_BYTES,
  },
});

async function roles() {
  const [follower, other] = await cluster().followers();
  return { leader: await cluster().leader(), follower, other };
}

async function currentValue(client: Client, path: string): Promise<string> {
  await client.sync();
  return String((await client.getData(path)).data);
}

describe("a session", () => {
  test("gets the timeout that it asks for within the server's range, also when it is resumed", async () => {
    const { follower, other } = await roles();
    const granted = async (sessionTimeoutMs: number) => (await clientOf(follower, { sessionTimeoutMs })).session;
    const sessions = await Promise.all([-1, 10, 20_000, 2 ** 31 - 1].map(granted));
    expect(sessions.map(({ timeoutMs }) => timeoutMs)).toEqual([BRIEF_SESSION_MS, BRIEF_SESSION_MS, 20_000, 60_000]);
    expect(new Set(sessions.map(({ id }) => id)).size).toBe(4);
    expect(new Set(sessions.map(({ password }) => password.toString("hex"))).size).toBe(4);
    const resumed = await clientOf(other, { session: sessions[2], sessionTimeoutMs: 15_000 });
    expect(resumed.session).toEqual({ ...sessions[2], timeoutMs: 15_000 });
  });

  test("moves to any server with its ephemerals, and its previous connection is closed", async () => {
    const { leader, follower, other } = await roles();
    let client = await clientOf(follower);
    const { session } = client;
    await client.create("/moving", "0", EPHEMERAL);
    for (const [version, server] of [other, leader, leader, follower].entries()) {
      const previous = client;
      client = await clientOf(server, { session, lastZxid: previous.lastZxid });
      expect(client.session).toEqual(session);
      expect(await client.setData("/moving", "", version)).toMatchObject({ ephemeralOwner: session.id });
      expect((await previous.closed).message).toMatch(/the server closed/);
    }
  });

  test("is not given to a wrong password, an unknown id or a client from the future, and is not disturbed", async () => {
    const owner = await clientOf((await roles()).follower);
    const { id, password } = owner.session;
    for (const server of cluster().servers) {
      for (const session of [
        { id, password: Buffer.alloc(16) },
        { id, password: password.subarray(0, 15) },
        { id, password: Buffer.alloc(0) },
        { id: id ^ (1n << 40n), password },
      ]) {
        await expect(clientOf(server, { session })).rejects.toMatchObject(EXPIRED);
      }
      const wire = await Wire.open(server);
      wire.socket.write(handshakeOf({ session: owner.session, lastZxid: 2 ** 40 }));
      await wire.closed;
      expect(wire.socket.bytesRead).toBe(0);
    }
    expect(await owner.create("/undisturbed", "", EPHEMERAL)).toBe("/undisturbed");
  });

  test("expires when silent, connected or not, while one that only pings lives on", async () => {
    const { leader, follower, other } = await roles();
    const sessionTimeoutMs = BRIEF_SESSION_MS;
    const watcher = await clientOf(leader);
    const pinging = await clientOf(follower, { sessionTimeoutMs });
    await pinging.create("/pinging", "", EPHEMERAL);
    const silent = await clientOf(follower, { sessionTimeoutMs, pings: false });
    const dropped = await clientOf(other, { sessionTimeoutMs });
    await Promise.all(["/silent", "/dropped"].map((path) => watcher.addWatch(path)));
    const startedAtMs = performance.now();
    await Promise.all([silent.create("/silent", "", EPHEMERAL), dropped.create("/dropped", "", EPHEMERAL)]);
    dropped.destroy();

    for (const type of [EventType.Created, EventType.Created, EventType.Deleted, EventType.Deleted]) {
      expect((await watcher.nextEvent()).type).toBe(type);
      if (type === EventType.Deleted) expect(performance.now() - startedAtMs).toBeGreaterThan(sessionTimeoutMs);
    }
    await silent.closed;
    for (const server of cluster().servers) {
      await expect(clientOf(server, { session: dropped.session })).rejects.toMatchObject(EXPIRED);
    }
    expect(await pinging.getEphemerals()).toEqual(["/pinging"]);
  });

  test("is gone on every server once it is closed, with its ephemerals", async () => {
    const { follower, other } = await roles();
    const client = await clientOf(follower);
    await client.create("/closed", "", EPHEMERAL);
    await client.close();
    for (const server of cluster().servers) {
      await expect(clientOf(server, { session: client.session })).rejects.toMatchObject(EXPIRED);
    }
    expect(await (await clientOf(other)).exists("/closed")).toBeUndefined();
  });

  test("gets the events that it missed from SetWatches, and its other watches back", async () => {
    const { leader, follower, other } = await roles();
    const writer = await clientOf(leader);
    await writer.multi(["/set", "/deleted", "/parent", "/still"].map((path) => op.create(path)));
    const away = await clientOf(follower);
    await away.sync();
    away.destroy();
    await writer.multi([op.setData("/set", ""), op.delete("/deleted"), op.create("/born"), op.create("/parent/child")]);

    const events: unknown[] = [];
    const onEvent = ({ type, path }: WatchEvent) => events.push([type, path]);
    const back = await clientOf(other, { session: away.session, lastZxid: away.lastZxid, onEvent });
    const lists = { data: ["/set", "/deleted", "/still"], exist: ["/born", "/unborn"], child: ["/parent", "/still"] };
    await back.setWatches(away.lastZxid, lists);
    expect(events.splice(0)).toEqual([
      [EventType.DataChanged, "/set"],
      [EventType.Deleted, "/deleted"],
      [EventType.Created, "/born"],
      [EventType.ChildrenChanged, "/parent"],
    ]);
    await writer.multi([op.setData("/set", ""), op.setData("/still", ""), op.create("/unborn"), op.create("/still/c")]);
    await back.sync();
    expect(events).toEqual([
      [EventType.DataChanged, "/still"],
      [EventType.Created, "/unborn"],
      [EventType.ChildrenChanged, "/still"],
    ]);
  });
});

/** Each read must see exactly the write before it. The client itself refuses a reply that is out of order. */
async function expectOrderUnderPipelining(server: KeeperServer, path: string, rounds: number): Promise<void> {
  const client = await clientOf(server);
  await client.create(path);
  const versions = Array.from({ length: rounds }, (_, version) => version + 1);
  const seen = versions.map((version) => {
    const write = client.setData(path, "", version - 1);
    const failure =
      version % 7 === 0 && client.create(path).catch(({ code }) => expect(code).toBe(ErrorCode.NodeExists));
    const sync = version % 100 === 0 && client.sync();
    const reads = Array.from({ length: version % 4 }, () => client.stat(path));
    return Promise.all([Promise.all([write, ...reads]), failure, sync]).then(([stats]) => [
      ...new Set(stats.map((stat) => stat.version)),
    ]);
  });
  expect(await Promise.all(seen)).toEqual(versions.map((version) => [version]));
}

/** The requests are waiting in the follower's socket when it wakes, ahead of most of the writes that it has missed. */
async function readOnStaleFollower(path: string, { leader, follower }: Record<string, KeeperServer>, sync: boolean) {
  const writer = await clientOf(leader);
  await writer.create(path, "stale");
  const reader = await clientOf(follower);
  follower.signal("SIGSTOP");
  try {
    for (let count = 0; count < 8; count++) await writer.setData(path, Buffer.alloc(2 ** 20));
    await writer.setData(path, "fresh");
    const replies = Promise.all([sync && reader.sync(), reader.getData(path)]);
    await writer.sync();
    follower.signal("SIGCONT");
    return String((await replies)[1].data).slice(0, 5);
  } finally {
    follower.signal("SIGCONT");
  }
}

describe("order", () => {
  test("pipelined reads see the write before them and no later one, on every server", async () => {
    await Promise.all(
      cluster().servers.map((server) => expectOrderUnderPipelining(server, `/order${server.id}`, 1500)),
    );
  });

  test("a watch event comes after the reply that set the watch, and before any reply that shows the change", async () => {
    const { follower, other } = await roles();
    const writer = await clientOf(other);
    await writer.create("/raced");
    const wire = await Wire.withSession(follower);
    const watch = op.stat("/raced", { watch: true });
    let shown: number | undefined;
    let warned = false;
    for (let round = 0; round < 20; round++) {
      const writes = Promise.all(Array.from({ length: 3 }, () => writer.setData("/raced", "")));
      wire.send(watch, watch, op.setData("/raced", ""), watch, op.sync(), watch);
      for (let pending = 6; pending > 0;) {
        const [{ xid, body }] = await wire.replies(1);
        if (xid === SpecialXid.WatchEvent) {
          expect([shown !== undefined, warned], "an event without a watch").toEqual([true, false]);
          warned = true;
          continue;
        }
        pending--;
        if (xid === 5) continue;
        const { version } = watch.read(body, watch.opcode);
        if (shown !== undefined) expect(warned, `version ${version} after ${shown}`).toBe(version > shown);
        if (xid !== 3) [shown, warned] = [version, false];
      }
      await writes;
    }
    expect(shown).toBeGreaterThan(60);
  });

  test("after sync, a follower that had fallen behind shows every acknowledged write", async () => {
    expect(await readOnStaleFollower("/synced", await roles(), true)).toBe("fresh");
  });
});

describe("a follower restarted", () => {
  async function restartedWith(settings: Overrides["settings"]) {
    const found = await roles();
    await found.follower.kill();
    found.follower.configure({ settings });
    await found.follower.start();
    return found;
  }

  test("keeps a multi of nearly max_request_size, and nothing of one above it", async () => {
    const { leader, follower } = await roles();
    const parts = (name: string, count: number) =>
      Array.from({ length: count }, (_, number) => op.create(`/${name}${number}`, "x".repeat(100_000)));
    const client = await clientOf(follower);
    await client.multi(parts("fits", 20));
    await expect(client.multi(parts("over", 21))).rejects.toMatchObject({ code: ErrorCode.ConnectionLoss });
    await waitUntil("the log says why", () => follower.output().includes("exceeds max_request_size (2097152)"));
    await restartedWith({});
    for (const server of [follower, leader]) {
      const resumed = await clientOf(server, { session: client.session });
      expect(await currentValue(resumed, "/fits19")).toHaveLength(100_000);
      expect((await resumed.getChildren("/")).filter((name) => name.startsWith("over"))).toEqual([]);
    }
  });

  test("with quorum_reads shows every acknowledged write without a sync, and keeps the order", async () => {
    const found = await restartedWith({ quorum_reads: true });
    expect(await readOnStaleFollower("/quorum", found, false)).toBe("fresh");
    await expectOrderUnderPipelining(found.follower, "/quorum-order", 60);
  });

  test("without auto_forwarding turns clients away with their sessions intact, and serves only while it leads", async () => {
    const { leader, follower } = await restartedWith({ auto_forwarding: false });
    const { session } = await clientOf(leader);
    const turnedAway = { code: ErrorCode.ConnectionLoss };
    await expect(clientOf(follower)).rejects.toMatchObject(turnedAway);
    await expect(clientOf(follower, { session })).rejects.toMatchObject(turnedAway);

    await waitUntil("it leads", async () => (await follower.role()) === "leader" || !(await follower.ask("rqld")));
    const client = await clientOf(follower, { session });
    await client.create("/led");
    await follower.ask("ydld");
    expect(await client.closed).toMatchObject(turnedAway);
  });
});
