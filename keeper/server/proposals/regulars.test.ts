import { expect, test } from "vitest";
import { create, Rig, set } from "../testing/rig.js";

const WRITE_MS = 3;

/** Three clients. Raft commits only when `answer` says so. */
function started() {
  const rig = new Rig();
  const clients = [rig.connect(), rig.connect(), rig.connect()];
  clients[0].send(create("/a"));
  rig.pass(100);
  rig.inTouch = false;
  /** The clients write one after another, each in a turn of its own. Returns the sizes of the batches made meanwhile. */
  const write = (writers = clients) => {
    rig.batches = [];
    for (const client of writers) {
      client.send(set("/a", "x"));
      rig.settle();
    }
    return sizes();
  };
  const sizes = () => rig.batches.map(({ requests }) => requests);
  const answer = () => {
    rig.pass(WRITE_MS, 1);
    for (const payload of rig.proposals.splice(0)) rig.commit(payload);
    rig.settle();
  };
  const rounds = (count, pauseMs = 0) =>
    Array.from({ length: count }, () => {
      const made = write();
      answer();
      rig.pass(pauseMs, 1);
      return made;
    });
  return { rig, clients, write, sizes, answer, rounds };
}

test("after four prompt returns, clients share a batch that names them as regulars", () => {
  const { rig, rounds } = started();
  expect(rounds(7)).toEqual([...Array(5).fill([1, 1, 1]), [3], [3]]);
  expect(rig.batches).toEqual([{ requests: 3, hasRegulars: true }]);
});

test("clients that pause for longer than a write takes are never waited for", () => {
  const { rig, rounds } = started();
  expect(rounds(20, WRITE_MS + 1)).toEqual(Array(20).fill([1, 1, 1]));
  expect(rig.batches.filter(({ hasRegulars }) => hasRegulars)).toEqual([]);
});

test("a regular that stays away is waited for once, for as long as its write took", () => {
  const { rig, clients, write, sizes, answer, rounds } = started();
  rounds(7);
  write(clients.slice(1));
  rig.pass(WRITE_MS - 1, 1);
  expect(sizes()).toEqual([]);
  rig.pass(1, 1);
  expect(sizes()).toEqual([2]);
  answer();
  expect(write(clients.slice(1))).toEqual([2]);
});

test("a timer that fires early does not end the wait", () => {
  const { rig, clients, write, rounds } = started();
  rounds(7);
  const { runtime } = rig.replica;
  const { after } = runtime;
  runtime.after = (delayMs, action) => after(delayMs - 1, action);
  write(clients.slice(1));
  rig.pass(WRITE_MS - 1, 1);
  expect(write(clients.slice(0, 1))).toEqual([3]);
});

test("a large batch waits for nobody", () => {
  const { rig, clients, sizes, rounds } = started();
  rounds(7);
  rig.batches = [];
  clients[0].send(...Array(32).fill(set("/a", "x")));
  rig.settle();
  expect(sizes()).toEqual([32]);
});

test("waits that keep being in vain stop for a while, and then start again", () => {
  const { rig, clients, write, answer, rounds } = started();
  rounds(7);
  const holdsBatchWithout = (absentee) => {
    const made = write(clients.filter((client) => client !== absentee));
    rig.pass(WRITE_MS, 1);
    answer();
    rounds(1);
    return made.length === 0;
  };
  expect([...clients, ...clients].map(holdsBatchWithout)).toEqual([true, true, true, true, false, false]);
  rig.pass(250, 1);
  expect(rounds(6).at(-1)).toEqual([3]);
});
