import { PassThrough } from "node:stream";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { readArgument } from "../../connections/command-argument.js";
import { checkPlan, parsePlan } from "./plan.js";
import { Reconfigurer } from "./reconfigurer.js";

const RUNS = { seed: 7, numRuns: Number(process.env.FUZZ_RUNS ?? 300) };
const member = (id, fields = {}) => ({ id, host: `host${id}`, port: 9234, voter: true, priority: 1, ...fields });
const MEMBERS = [1, 2, 3].map((id) => member(id));
/** Server 1 is asked, and server 2 leads. */
const check = (request) => checkPlan(parsePlan(JSON.stringify(request)), 1, 2, MEMBERS);
const doing = (...actions) => ({ actions });

test("a whole plan is read with its defaults", () => {
  const request = {
    preconditions: { members: [3, 1, 2], leaders: [1, 2] },
    actions: [
      { add_members: [{ id: 4, endpoint: "[::1]:9234", learner: true }] },
      { transfer_leadership: [3, 9] },
      { remove_members: [2], retry: 0 },
      { set_priority: [{ id: 4, priority: 0 }] },
    ],
  };
  check(request);
  expect(parsePlan(JSON.stringify(request))).toMatchObject({
    stepWaitMs: 60_000,
    totalWaitMs: 300_000,
    steps: [
      { kind: "add", member: member(4, { host: "::1", voter: false }), attempts: 2 },
      { kind: "transfer", candidates: [3, 9] },
      { kind: "remove", id: 2, attempts: 1 },
      { kind: "prioritise", id: 4, priority: 0 },
    ],
  });
});

test.each([
  [{}, "actions must be a list"],
  [{ actions: [], precondition: {} }, 'unknown key "precondition"'],
  [{ actions: [], preconditions: { members: [1, 2] } }, "the members are 1, 2, 3"],
  [{ actions: [], preconditions: { members: [1, 2, 4] } }, "the members are 1, 2, 3"],
  [{ actions: [], preconditions: { leaders: [1] } }, "the leader is 2"],
  [doing({ restart: [] }), 'unknown key "restart"'],
  [doing({ remove_members: [3], transfer_leadership: [1] }), "must have one of"],
  [doing({ remove_members: ["3"] }), "whole number"],
  [doing({ add_members: [{ id: 4, endpoint: "a:1,server.5=b:1" }] }), "must be host:port"],
  [doing({ remove_members: [1] }), "cannot remove itself"],
  [doing({ remove_members: [2] }), "cannot be removed"],
  [doing({ set_priority: [{ id: 2, priority: 0 }] }), "cannot get priority 0"],
  [doing({ transfer_leadership: [1, 3] }, { remove_members: [3] }), "cannot be removed"],
  [doing({ remove_members: [3] }, { transfer_leadership: [3] }), "names no member"],
  [doing({ transfer_leadership: [] }), "names no member"],
])("%j is refused", (request, reason) => expect(() => check(request)).toThrow(reason));

test("any JSON gives a plan or a reason", () => {
  const keys = fc.constantFrom(
    ..."actions preconditions members leaders add_members remove_members set_priority transfer_leadership".split(" "),
    ..."retry id endpoint learner priority max_action_wait_time_ms __proto__ constructor".split(" "),
  );
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(0, 1, 3, 4, -1, 1.5, 2 ** 31, null, true, "", "a:1"),
      fc.array(tie("value"), { maxLength: 3 }),
      fc.dictionary(keys, tie("value"), { maxKeys: 2 }),
    ),
  }));
  const action = fc.dictionary(keys, fc.oneof(value, fc.array(value, { maxLength: 2 })), { maxKeys: 1 });
  const request = fc.oneof(value, fc.record({ actions: fc.array(action, { maxLength: 2 }) }));
  fc.assert(
    fc.property(fc.oneof(fc.string(), request.map(JSON.stringify)), (text) => {
      try {
        checkPlan(parsePlan(text), 1, 2, MEMBERS);
      } catch (error) {
        expect(error.constructor).toBe(Error);
      }
    }),
    RUNS,
  );
});

test("the argument is read however it is cut, and one that is cut short or too long is refused", async () => {
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: "grapheme" }), fc.nat(), fc.nat(3), async (text, cut, missing) => {
      const whole = Buffer.concat([Buffer.alloc(4), Buffer.from(text)]);
      whole.writeUInt32BE(whole.length - 4);
      const sent = whole.subarray(0, whole.length - missing);
      const socket = new PassThrough();
      const reading = readArgument(socket, sent.subarray(0, cut % sent.length));
      socket.end(sent.subarray(cut % sent.length));
      expect(await reading).toEqual(missing === 0 ? text : new Error("its argument was cut short"));
    }),
    RUNS,
  );
  expect(String(await readArgument(new PassThrough(), Buffer.from('{"actions"')))).toContain("at most 65536");
});

function reconfigurer(members, error = 0) {
  const raft = { status: () => ({ id: 1, leaderId: 2, serving: true, peers: [] }), requestLeadership: vi.fn() };
  const send = vi.fn(async () => ({ error }));
  const subject = new Reconfigurer({ raft, state: { members }, stopped: false }, { send });
  return { send, raft, run: (request) => subject.run(JSON.stringify(request)) };
}

test("what is already so needs no request", async () => {
  const { run, send, raft } = reconfigurer(MEMBERS);
  const present = { add_members: [{ id: 3, endpoint: "elsewhere:1" }] };
  await run(
    doing(present, { remove_members: [9] }, { set_priority: [{ id: 9, priority: 2 }] }, { transfer_leadership: [2] }),
  );
  expect([send.mock.calls, raft.requestLeadership.mock.calls]).toEqual([[], []]);
});

test("a step that is refused, takes too long or cannot be done ends the plan with the reason", async () => {
  await expect(reconfigurer(MEMBERS, -102).run(doing({ remove_members: [3] }))).rejects.toThrow("refused: NoAuth");
  const { run } = reconfigurer(MEMBERS);
  const slow = run({ ...doing({ remove_members: [3] }), max_total_wait_time_ms: 50 });
  await expect(run(doing())).rejects.toThrow("Another rcfg is under way");
  await expect(slow).rejects.toThrow("Removing server 3 timed out");
  const onLearner = reconfigurer(MEMBERS.with(0, member(1, { voter: false })));
  await expect(onLearner.run(doing({ transfer_leadership: [3] }))).rejects.toThrow("Ask the leader or a candidate");
});
