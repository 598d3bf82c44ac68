import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { CREATOR_ACL, op } from "../../../client/index.js";
import { answerChallenge, logIn, saslToken } from "../../../client/sasl.js";
import { replicaSettings } from "../../../config/replica-settings.js";
import { loadXml } from "../../../config/testing/files.js";
import { ErrorCode } from "../../../protocol/codes.js";
import { DIGEST_URI, parseFields, proofsOf, quote, REALM } from "../../../protocol/digest-md5.js";
import { DecodeError } from "../../../protocol/reader.js";
import { Rig } from "../../testing/rig.js";
import { digestMd5 } from "./digest-md5.js";
import { LoginFailure } from "./mechanism.js";

const RUNS = { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 300) };
const NOTHING = Buffer.alloc(0);
const USERS = ["alice", "super"].map((name) => `<user><name>${name}</name><password>hunter2</password></user>`);

function rigWith({ general = "", sasl = "", clusterVersion = 2, settings = {} } = {}) {
  const server = `<authentication>${general}<sasl><users>${USERS.join("")}</users>${sasl}</sasl></authentication>`;
  const { authentication, writeRules } = replicaSettings(loadXml({ server }).config);
  const rig = new Rig({ authentication, writeRules, ...settings });
  rig.status.clusterVersion = clusterVersion;
  rig.replica.onStatusChange();
  return rig;
}

const send = (socket, ...requests) => socket.send(...requests.map(({ opcode, write }) => [opcode, write]));

function ask(rig, socket, request) {
  send(socket, request);
  rig.settle();
  const reply = socket.frames.shift();
  reply.skip(12);
  const error = reply.int();
  return error === 0 ? request.read(reply, request.opcode) : error;
}

const proofFor = (rig, socket, username, password = "hunter2") =>
  saslToken(answerChallenge(ask(rig, socket, saslToken(null)), { username, password }).token);

function loggedIn(rig, username) {
  const socket = rig.connect();
  expect(String(ask(rig, socket, proofFor(rig, socket, username)))).toMatch(/^rspauth=/);
  return socket;
}

test("a write right behind the proof has the identity, and only the identity reaches the log", () => {
  const rig = rigWith({ general: "<required_schemes>sasl</required_schemes>" });
  const socket = rig.connect();
  const proof = proofFor(rig, socket, "alice");
  rig.inTouch = false;
  send(socket, proof, op.create("/a", "", { acl: CREATOR_ACL }));
  rig.settle();
  const proposed = Buffer.concat(rig.proposals).toString("latin1");
  expect(proposed).toContain("alice");
  expect(proposed).not.toMatch(/nonce|response|hunter2/);
  rig.inTouch = true;
  rig.settle();
  expect(socket.takeReplies()).toEqual(["ok", "ok"]);
  expect(ask(rig, socket, op.getAcl("/a")).acl).toEqual([{ perms: 31, scheme: "sasl", id: "alice" }]);
  expect(ask(rig, rig.connect(socket.session), op.getData("/a"))).toBe(ErrorCode.AuthenticationRequired);
});

test("a resumed session has neither the watches nor the identity of its last connection", () => {
  const rig = rigWith();
  const alice = loggedIn(rig, "alice");
  ask(rig, alice, op.create("/a", "", { acl: CREATOR_ACL }));
  ask(rig, alice, op.getData("/a", true));
  const next = rig.connect(alice.session);
  ask(rig, loggedIn(rig, "alice"), op.setData("/a", "new"));
  expect([next.frames, ask(rig, next, op.getData("/a"))]).toEqual([[], ErrorCode.NoAuth]);
});

test("an address that never logs in cannot take the room for others' logins", () => {
  const rig = rigWith({ general: "<required_schemes>sasl</required_schemes>" });
  rig.replica.allowances = { ...rig.replica.allowances, sessionBytes: 100_000 };
  const strangers = Array.from({ length: 60 }, () => rig.connect({ address: "10.0.0.1" }));
  for (const name of "abcdefgh") {
    for (const socket of strangers) send(socket, op.auth("digest", name));
    rig.settle();
  }
  expect(strangers.some(({ closed }) => closed)).toBe(true);
  expect(ask(rig, loggedIn(rig, "alice"), op.create("/a"))).toBe("/a");
});

test.each([1, 2])("at cluster version %i, guard_reconfig admits only a superuser", (clusterVersion) => {
  const sasl = "<super_users><name>alice</name></super_users>";
  const rig = rigWith({ clusterVersion, sasl, settings: { allowReconfig: true, guardReconfig: true } });
  // The rig's Raft changes no members.
  vi.spyOn(rig.replica.state, "targetMembers", "get").mockReturnValue(undefined);
  const change = op.reconfig({ joining: "server.2=b:2888" });
  expect(ask(rig, rig.connect(), change)).toBe(ErrorCode.NoAuth);
  expect(ask(rig, loggedIn(rig, "alice"), change)).toHaveProperty("data");
});

test("a proof is no use on another connection", () => {
  const rig = rigWith();
  const [first, second] = [rig.connect(), rig.connect()];
  const proof = proofFor(rig, first, "alice");
  ask(rig, second, saslToken(NOTHING));
  expect(ask(rig, second, proof)).toBe(ErrorCode.AuthFailed);
  expect(second.closed).toBe(true);
});

test("a client may ask to act as another, and stays who it is", () => {
  const exchange = digestMd5(new Map([["alice", "pw"]]), Buffer.from("abc"));
  const nonce = parseFields(exchange.next().value).get("nonce");
  const fields = { username: "alice", realm: REALM, nonce, cnonce: "1", authzid: "admin" };
  const { response } = proofsOf({ ...fields, password: "pw", uri: DIGEST_URI });
  const token = Object.entries({ ...fields, response, nc: "00000001", "digest-uri": DIGEST_URI });
  expect(exchange.next(Buffer.from(token.map(([name, value]) => `${name}="${value}"`).join())).value.principal).toBe(
    "alice",
  );
});

test("at cluster version 1 a login stores only what the release before decides alike", () => {
  const rig = rigWith({ clusterVersion: 1, sasl: "<any_user_id>all</any_user_id>" });
  const socket = loggedIn(rig, "super");
  expect([...rig.replica.state.sessions()][0].identities).toEqual([{ scheme: "sasl", id: "super" }]);
  for (const acl of [CREATOR_ACL, [{ perms: 31, scheme: "sasl", id: "super" }]]) {
    expect(ask(rig, socket, op.create("/a", "", { acl }))).toBe(ErrorCode.InvalidAcl);
  }
});

test("an ACL that was valid for one write is not remembered as valid for a server without the scheme", () => {
  const rig = rigWith();
  const socket = rig.connect();
  const acl = [{ perms: 31, scheme: "sasl", id: "alice" }];
  expect(ask(rig, socket, op.create("/a", "", { acl }))).toBe("/a");
  rig.replica.settings = { ...rig.replica.settings, writeRules: 0 };
  expect(ask(rig, socket, op.create("/b", "", { acl }))).toBe(ErrorCode.InvalidAcl);
});

test("a connection that may stay after a failure has no second guess", () => {
  const rig = rigWith({ sasl: "<allow_failed_clients>true</allow_failed_clients>" });
  const socket = rig.connect();
  const challenge = ask(rig, socket, saslToken(NOTHING));
  for (const password of ["guess", "hunter2"]) {
    expect(ask(rig, socket, saslToken(answerChallenge(challenge, { username: "alice", password }).token))).toBeNull();
  }
  expect(ask(rig, socket, op.whoAmI())).toEqual([]);
  expect(rig.lines).toEqual([expect.stringMatching(/SASL login from .* failed: its password for "alice" is wrong/)]);
});

test("a crowd of failing logins gets a share of each turn, and a write is answered meanwhile", () => {
  const rig = rigWith();
  const writer = loggedIn(rig, "alice");
  const crowd = Array.from({ length: 400 }, () => rig.connect());
  for (const socket of crowd) send(socket, saslToken(NOTHING), saslToken(Buffer.from("guess")));
  send(writer, op.create("/a"));
  while (writer.frames.length === 0) rig.turn();
  expect(crowd.filter(({ closed }) => closed).length).toBeLessThan(150);
  rig.settle();
  expect(crowd.every(({ closed }) => closed)).toBe(true);
});

test.each([
  [4097, "longer than 4096 bytes"],
  [65_537, "longer than 65536 bytes"],
])("a token of %i bytes is refused", (length, reason) => {
  const rig = rigWith();
  const socket = rig.connect();
  ask(rig, socket, saslToken(NOTHING));
  expect(ask(rig, socket, saslToken(Buffer.alloc(length, ",")))).toBe(ErrorCode.AuthFailed);
  expect(rig.lines[0]).toContain(reason);
});

test("without the digest scheme, its credentials are refused", () => {
  const rig = rigWith({ general: "<allow_digest>false</allow_digest>" });
  expect(ask(rig, rig.connect(), op.auth("digest", "u:p"))).toBe(ErrorCode.AuthFailed);
});

test.each([
  [[null], "offers no SASL"],
  [["what"], "answer is malformed"],
  [['nonce="n"', `rspauth=${"0".repeat(32)}`], "does not know the password"],
])("the client refuses a server that answers %j", async (answers, reason) => {
  const server = { send: async () => (answers[0] === null ? null : Buffer.from(answers.shift())) };
  await expect(logIn(server, { username: "a", password: "b" })).rejects.toThrow(reason);
});

test("fuzz: any quoted value comes back", () => {
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => {
      const value = Buffer.from(bytes).toString("latin1");
      const fields = parseFields(Buffer.from(` A = ${quote(value)} ,, b=c`, "latin1"));
      expect(Object.fromEntries(fields)).toEqual({ a: value, b: "c" });
    }),
    RUNS,
  );
});

test("fuzz: a damaged proof is refused, unless it says the same", () => {
  const edit = fc.tuple(fc.nat(260), fc.nat(3), fc.constantFrom(...'",=\\ a\xff\0', ""));
  fc.assert(
    fc.property(fc.array(edit, { maxLength: 3 }), (edits) => {
      const exchange = digestMd5(new Map([["alice", "pw"]]), Buffer.alloc(30));
      const { token, rspauth } = answerChallenge(exchange.next().value, { username: "alice", password: "pw" });
      const text = edits.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), String(token));
      let outcome;
      try {
        outcome = exchange.next(Buffer.from(text, "latin1")).value;
      } catch (error) {
        return edits.length > 0 && (error instanceof LoginFailure || error instanceof DecodeError);
      }
      expect([outcome.principal, String(outcome.lastToken)]).toEqual(["alice", `rspauth=${rspauth}`]);
      expect(parseFields(Buffer.from(text, "latin1")).get("response")).toBe(parseFields(token).get("response"));
    }),
    RUNS,
  );
});
