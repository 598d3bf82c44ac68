import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { op } from "../../../client/index.js";
import { CreateMode, OpCode } from "../../../protocol/codes.js";
import { SaslGrant, SKIP_ACL_IDENTITY } from "../../../state/index.js";
import { bodyOf } from "../../../state/testing/rig.js";
import { create, get, Rig, set } from "../../testing/rig.js";
import { AuditLog } from "./audit-log.js";
import { formatLine, userFields } from "./lines.js";

const raw = (operation) => [operation.opcode, (to) => operation.write(to)];

function audited(finish = (done) => setImmediate(done)) {
  const pieces = [];
  const logger = { warn: vi.fn(), error: vi.fn() };
  const auditor = new AuditLog({ path: "audit", write: (text, done) => (pieces.push(text), finish(done)) }, logger);
  const rig = new Rig({}, { auditor });
  auditor.onServing();
  const client = rig.connect({ address: "10.0.0.1" });
  const lines = async () => {
    rig.settle();
    await auditor.close();
    return pieces
      .join("")
      .trimEnd()
      .split("\n")
      .map((line) => line.replace(/^\S+ INFO {2}audit: /, ""));
  };
  const changes = async () => (await lines()).slice(1, -1).map((line) => line.replace(/.*\toperation=/, ""));
  return { rig, client, logger, pieces, lines, changes };
}

test("a client's text cannot fake a field or a line, and no secret is written", async () => {
  const { client, lines } = audited();
  const acl = [{ perms: 3, scheme: "digest", id: "bob:aGFzaA==" }];
  client.send(
    raw(op.auth("digest", "ann\tresult=x:secret")),
    set("/\\n\n", "data"),
    raw(op.setAcl("/", acl)),
    get("/"),
  );
  const who = "session=0x1\tuser=ann\\tresult=x,10.0.0.1\tip=10.0.0.1";
  expect(await lines()).toEqual([
    expect.stringMatching(/^user=\S+\toperation=serverStart\tresult=success$/),
    `${who}\toperation=setData\tznode=/\\\\n\\n\tresult=failure`,
    `${who}\toperation=setAcl\tznode=/\tacl=digest:bob:x:rw\tresult=success`,
    expect.stringMatching(/^user=\S+\toperation=serverStop\tresult=invoked$/),
  ]);
});

test("a line names who has logged in, whatever digest names came first, and nobody who has not", () => {
  const chosen = [..."abcde"].map((letter) => ({ scheme: "digest", id: `${letter.repeat(4000)}:hash` }));
  const granted = [SKIP_ACL_IDENTITY, { scheme: SaslGrant.Every, id: "" }, { scheme: SaslGrant.One, id: "all" }];
  const proved = { scheme: "sasl", id: "alice" };
  expect(formatLine(0, userFields([...chosen, proved])).slice(0, 60)).toContain("user=alice,aaa");
  expect(userFields([proved, ...granted]).user).toBe("alice");
});

test("a digest login without a user does not put its password into a line", async () => {
  const { client, lines } = audited();
  client.send(raw(op.auth("digest", "secret")), set("/", "data"));
  expect((await lines())[1]).toMatch("session=0x1\tuser=10.0.0.1\tip=10.0.0.1\toperation=setData");
});

test("each part of a multi has a line, and a failure, a refusal or a malformed write has one", async () => {
  const { client, changes } = audited();
  const parts = [
    op.create2("/a"),
    op.check("/a"),
    op.setData("/a", ""),
    op.create("/a/", "", { mode: CreateMode.EphemeralSequential }),
  ];
  client.send(raw(op.multi(parts)), raw(op.multi(parts)), raw(op.reconfig({ leaving: "1" })));
  client.send([OpCode.Delete, (to) => to.int(99)], [OpCode.Close, () => {}]);
  expect(await changes()).toEqual([
    "create\tznode=/a\tznode_type=persistent\tresult=success",
    "setData\tznode=/a\tresult=success",
    "create\tznode=/a/0000000000\tznode_type=ephemeral_sequential\tresult=success",
    "multiOperation\tresult=failure",
    "reconfig\tresult=failure",
    "delete\tresult=failure",
    "ephemeralZNodeDeletionOnSessionCloseOrExpire\tznode=/a/0000000000\tresult=success",
  ]);
});

test("a client that hangs up before its write applies is recorded, and only by its own server", async () => {
  const [own, other] = [audited(), audited()];
  other.client.events.onClose();
  const entries = [];
  const commit = own.rig.commit.bind(own.rig);
  own.rig.commit = (payload) => (entries.push(payload), commit(payload));
  const client = own.rig.connect(own.client.session);
  client.send(create("/s", "", CreateMode.Sequential));
  client.events.onClose();
  expect(await own.changes()).toEqual(["create\tznode=/s0000000000\tznode_type=persistent_sequential\tresult=success"]);
  for (const entry of entries) other.rig.commit(entry);
  expect(other.rig.replica.state.digest).toBe(own.rig.replica.state.digest);
  expect(await other.changes()).toEqual([]);
});

test("a large multi is written in pieces", async () => {
  const { client, changes, pieces } = audited();
  client.send(raw(op.multi(Array(5000).fill(op.setData("/", "")))));
  expect(await changes()).toHaveLength(5000);
  expect(Math.max(...pieces.map((piece) => piece.length))).toBeLessThan(270_000);
});

test("while the disk hangs, writes go on, and the events that do not fit are dropped and counted", async () => {
  let resume;
  const hang = new Promise((resolve) => (resume = resolve));
  const { rig, client, logger, pieces } = audited((done) => hang.then(() => done()));
  for (let sent = 0; sent < 40; sent++) {
    client.send(set("/", "x".repeat(2 ** 20)));
    rig.settle();
  }
  expect(client.takeReplies()).toEqual(Array(40).fill("ok"));
  expect(logger.warn).toHaveBeenCalledOnce();
  resume();
  await vi.waitFor(() => expect(pieces.at(-1)).toMatch(/operation=auditEventsDropped\tcount=8\t/));
});

test("a file that cannot be written is reported once", async () => {
  const { client, logger, lines } = audited((done) => done(new Error("ENOSPC")));
  client.send(raw(op.multi(Array(5000).fill(op.setData("/", "")))));
  await lines();
  expect(logger.error.mock.calls).toEqual([["Cannot write the audit log audit: ENOSPC"]]);
});

test("whatever bytes a write has, it gets lines of known fields", async () => {
  const parts = [op.createIfNotExists("/a"), op.createTtl("/a/", "", 9999, { mode: CreateMode.TtlSequential })];
  parts.push(op.setData("/a", "x"), op.tryRemove("/a/b"), op.removeRecursive("/a", 9));
  const writes = [...parts, op.multi(parts), op.setAcl("/none", [{ perms: 31, scheme: "digest", id: "a:b" }])];
  const damage = fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 9, 10, 92, 128, 255)), { maxLength: 3 });
  const numRuns = Number(process.env.FUZZ_RUNS ?? 1000);
  const { rig, client, lines } = audited();
  for (const [index, [write, changes]] of fc
    .sample(fc.tuple(fc.constantFrom(...writes), damage), { seed: 1, numRuns })
    .entries()) {
    const bytes = bodyOf(write);
    for (const [at, byte] of changes) bytes[at % bytes.length] = byte;
    client.send([write.opcode, (to) => to.raw(bytes)]);
    rig.settle();
    if (index % 100 === 0) await new Promise(setImmediate);
  }
  const shape = /^session=0x1\tuser=[\d.]+\tip=[\d.]+\toperation=\w+(\t(znode|znode_type|acl)=\P{Cc}*)*\tresult=\w+$/u;
  const written = (await lines()).slice(1, -1);
  expect(written.filter((line) => !shape.test(line))).toEqual([]);
  expect(written.length).toBeGreaterThan(0.9 * numRuns);
});
