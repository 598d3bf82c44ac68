import fc from "fast-check";
import { expect, test } from "vitest";
import { FormatError } from "../codec/binary.js";
import { takeoverFormat, type TakeoverMessage } from "../codec/takeover.js";
import { type Holding, nextStep, Stage, type Standing } from "./rule.js";

const { Waiting, Fenced, Started } = Stage;
/** Server 4 is an observer. */
const members = [1, 2, 3, 4].map((id) => ({ id, host: "h", port: id, voter: id < 4, priority: 1 }));
const at = (id: number, stage: Stage, epoch: number, index: number): Standing => ({
  id,
  stage,
  position: { epoch, index },
});

function stepOf(
  [own, ...peers]: Standing[],
  holdings: [number, Holding][] = [],
  hasNoTail = false,
  epochMayRunAhead = false,
) {
  const source = { epochMayRunAhead, outlives: (epoch) => epoch < own.position.index / 2 ** 32 - 1 };
  const view = { members, own, peers, holdings: new Map(holdings), seedEpochs: new Map(), source };
  const step = nextStep({ ...view, hasNoTail: () => hasNoTail });
  return step.kind === "fetch" ? `fetch from ${step.from.id}` : step.kind;
}

test("a server fences only once a majority of the voters has stopped", () => {
  expect(stepOf([at(1, Waiting, 1, 5), at(4, Waiting, 1, 5)])).toBe("wait");
  expect(stepOf([at(1, Waiting, 1, 5), { id: 2, stage: Waiting, position: undefined }])).toBe("wait");
  expect(stepOf([at(1, Waiting, 1, 5), at(2, Waiting, 1, 3)])).toBe("fence");
});

test("only fenced positions are compared, by epoch first", () => {
  expect(stepOf([at(1, Fenced, 1, 5), at(2, Waiting, 1, 3)])).toBe("wait");
  expect(stepOf([at(1, Fenced, 1, 5), at(2, Fenced, 1, 3)])).toBe("start");
  expect(stepOf([at(1, Fenced, 1, 5), at(2, Fenced, 2, 3)])).toBe("fetch from 2");
  expect(stepOf([at(1, Fenced, 1, 5), at(2, Started, 1, 3)])).toBe("fetch from 2");
});

test("a later epoch with a shorter log is believed only when all have answered, if epochs may run ahead", () => {
  const stepAmong = (...voters: Standing[]) => stepOf(voters, [], false, true);
  expect(stepAmong(at(1, Waiting, 1, 5), at(2, Waiting, 2, 3))).toBe("wait");
  expect(stepAmong(at(1, Fenced, 1, 5), at(2, Fenced, 2, 3))).toBe("wait");
  expect(stepAmong(at(1, Fenced, 1, 5), at(2, Fenced, 2, 5))).toBe("fetch from 2");
  expect(stepAmong(at(1, Fenced, 1, 5), at(2, Fenced, 2, 3), at(3, Fenced, 2, 5))).toBe("fetch from 3");
  expect(stepAmong(at(1, Fenced, 1, 5), at(2, Fenced, 2, 3), at(3, Fenced, 2, 3))).toBe("fetch from 2");
});

test("a voter that may have lost its disk counts only when all have answered", () => {
  expect(stepOf([at(1, Fenced, 1, 5), at(2, Fenced, 0, 0)])).toBe("wait");
  expect(stepOf([at(1, Fenced, 1, 5)], [[2, "empty"]])).toBe("wait");
  // Both have noted a new epoch, and neither has logged what only server 3 and the lost disk held.
  expect(stepOf([at(1, Fenced, 2, 0), at(2, Fenced, 2, 0)], [], false, true)).toBe("wait");
  expect(stepOf([at(1, Fenced, 2, 0), at(2, Fenced, 2, 0), at(3, Fenced, 2, 0)], [], false, true)).toBe("start");
  expect(stepOf([at(1, Fenced, 1, 5), at(3, Fenced, 0, 0)], [[2, "empty"]])).toBe("start");
});

test("a server gives up its state only for one that has started, and never for another cluster", () => {
  expect(stepOf([at(1, Fenced, 1, 3), at(2, Fenced, 1, 5)], [], true)).toBe("wait");
  expect(stepOf([at(1, Fenced, 1, 3), at(2, Started, 1, 5)], [], true)).toBe("join");
  expect(stepOf([at(1, Fenced, 1, 3)], [[2, "used"]])).toBe("join");
  expect(stepOf([at(1, Waiting, 1, 3), at(2, Waiting, 1, 3)], [[3, "foreign"]])).toBe("wait");
});

test("a server does not join a takeover that the other system has outlived", () => {
  expect(stepOf([at(1, Waiting, 2, 2 * 2 ** 32 + 1), at(2, Started, 1, 5)])).toBe("wait");
  expect(stepOf([at(1, Waiting, 2, 2 ** 32 + 9), at(2, Started, 1, 5)])).toBe("fence");
});

test("a message is read back as it was, and a garbled one is at worst refused", () => {
  const position = { epoch: 2, index: 2 ** 33 + 1 };
  const messages: TakeoverMessage[] = [
    { kind: "question", nonce: 7 },
    { kind: "report", nonce: 7, voters: [1, 2], stage: Fenced, position },
    { kind: "tailRequest", nonce: 7, after: position },
    { kind: "tail", nonce: 7, position, records: Buffer.from("records") },
  ];
  const property = fc.property(fc.constantFrom(...messages), fc.nat(), fc.nat(255), (message, place, byte) => {
    const bytes = takeoverFormat.encode(message);
    expect(takeoverFormat.decode(bytes)).toEqual(message);
    bytes[place % bytes.length] = byte;
    try {
      takeoverFormat.decode(bytes);
    } catch (error) {
      expect(error).toBeInstanceOf(FormatError);
    }
  });
  fc.assert(property, { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 200) });
});
