import { expect, test } from "vitest";
import { op } from "../../client/index.js";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { create, get, ping, Rig, set, sync, TIMEOUT_MS } from "../testing/rig.js";

const raw = (operation) => [operation.opcode, (to) => operation.write(to)];
const READ_ONLY = { readOnly: true };

function setServing(rig, serving, status = {}) {
  Object.assign(rig.status, { serving, appliedIndex: 9, lastIndex: 9, leaderCommitIndex: 9 }, status);
  rig.inTouch = serving;
  rig.replica.onStatusChange();
}

function cutOff(settings = { readOnlyDelayMs: 2000 }, status = {}) {
  const rig = new Rig(settings);
  const earlier = rig.connect();
  const acl = [{ perms: 31, scheme: "auth", id: "" }];
  earlier.send(create("/a", "data"), raw(op.auth("digest", "ann:secret")), raw(op.create("/own", "hers", { acl })));
  rig.settle();
  setServing(rig, false, status);
  rig.pass(1900);
  expect(rig.replica.clients.readOnly).toBe(false);
  rig.pass(100);
  const exchange = (client, ...requests) => (client.send(...requests), rig.settle(), client.takeReplies());
  return { rig, earlier, exchange };
}

test.each([false, true])(
  "reads are answered in order, writes refused, and nothing proposed (quorum reads: %s)",
  (quorumReads) => {
    const { rig, exchange } = cutOff({ readOnlyDelayMs: 2000, quorumReads });
    const client = rig.connect(READ_ONLY);
    const { NotReadOnly, NoAuth } = ErrorCode;
    const login = raw(op.auth("digest", "ann:secret"));
    expect(
      exchange(client, get("/a"), set("/a", "x"), sync(), get("/own"), login, get("/own"), raw(op.getEphemerals())),
    ).toEqual(["data", NotReadOnly, NotReadOnly, NoAuth, "ok", "hers", "ok"]);
    expect(exchange(client, [OpCode.Close, () => {}])).toEqual(["ok"]);
    expect([client.closed, rig.proposals]).toEqual([true, []]);
    expect(rig.connect({ ...client.session, ...READ_ONLY }).session.timeoutMs).toBe(0);
  },
);

test("other clients, the cluster's sessions and clients that have seen more get no reply", () => {
  const { rig, earlier } = cutOff();
  const unknown = { id: earlier.session.id + 1n };
  for (const options of [
    {},
    ...[earlier.session, unknown, { lastZxid: 99 }].map((one) => ({ ...one, ...READ_ONLY })),
  ]) {
    expect(rig.connect(options)).toMatchObject({ closed: true, session: undefined });
  }
});

test("a local session lives on pings, moves to a new connection with its password only, and expires", () => {
  const { rig, exchange } = cutOff();
  const first = rig.connect(READ_ONLY);
  for (let round = 0; round < 9; round++) {
    rig.pass(TIMEOUT_MS / 3);
    expect(exchange(first, ping())).toEqual(["ok"]);
  }
  expect(rig.connect({ id: first.session.id, ...READ_ONLY }).session.timeoutMs).toBe(0);
  const second = rig.connect({ ...first.session, ...READ_ONLY });
  expect([first.closed, second.session.id, exchange(second, get("/a"))]).toEqual([true, first.session.id, ["data"]]);
  rig.pass(TIMEOUT_MS + 300);
  expect(second.closed).toBe(true);
  expect(rig.connect({ ...first.session, ...READ_ONLY }).session.timeoutMs).toBe(0);
});

test("with the quorum back, read-only connections are closed, and their clients get ordinary sessions", () => {
  const { rig, exchange } = cutOff();
  const client = rig.connect(READ_ONLY);
  setServing(rig, true);
  expect([client.closed, rig.replica.clients.readOnly]).toEqual([true, false]);
  expect(rig.connect({ ...client.session, ...READ_ONLY }).session.timeoutMs).toBe(0);
  expect(exchange(rig.connect(READ_ONLY), set("/a", "new"))).toEqual(["ok"]);
});

test("one address cannot take the room for identities from the others", () => {
  const { rig, exchange } = cutOff();
  // Together these come to 95% of the room.
  const strangers = Array.from({ length: 13 }, () => rig.connect({ ...READ_ONLY, address: "10.0.0.1" }));
  const logins = Array.from({ length: 100 }, (_, index) => raw(op.auth("digest", `${index}`.padEnd(4000))));
  for (const stranger of strangers) exchange(stranger, ...logins);
  expect(strangers.map(({ closed }) => closed).slice(9)).toEqual([false, true, true, true]);
  expect(exchange(rig.connect({ ...READ_ONLY, address: "10.0.0.2" }), ...logins)).toEqual(logins.map(() => "ok"));
});
