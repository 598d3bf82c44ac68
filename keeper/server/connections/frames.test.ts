import fc from "fast-check";
import { expect, test } from "vitest";
import { DecodeError } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import { FrameSplitter } from "./frames.js";
import { decodeHandshake } from "./handshake.js";

const seeded = { seed: 2181, numRuns: 500 };
const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function split(stream, sizes, maxBytes = 1000) {
  const splitter = new FrameSplitter();
  const frames = [];
  try {
    for (let at = 0, turn = 0; at < stream.length; turn++) {
      splitter.push(stream.subarray(at, (at += sizes[turn % sizes.length])));
      // Every third chunk waits for the next, as chunks do under back-pressure.
      if (turn % 3 === 2 && at < stream.length) continue;
      while (splitter.next(8, maxBytes)) frames.push(splitter.bytes.subarray(splitter.start, splitter.end));
    }
    return { frames };
  } catch (error) {
    expect(error).toBeInstanceOf(DecodeError);
    return { frames, refusal: error.message };
  }
}

const framed = (payloads) => payloads.reduce((writer, payload) => writer.buffer(payload), new Writer()).take();
const payloads = fc.array(fc.uint8Array({ minLength: 8, maxLength: 700, size: "max" }), { maxLength: 6 });

test("frames come out whole however the stream is cut", () => {
  fc.assert(
    fc.property(payloads, cuts, (sent, sizes) => {
      expect(split(framed(sent), sizes)).toEqual({ frames: sent.map((payload) => Buffer.from(payload)) });
    }),
    { ...seeded, numRuns: 100 },
  );
});

test("a damaged stream gives the same frames and the same refusal however it is cut", () => {
  fc.assert(
    fc.property(payloads, fc.uint8Array(), fc.nat(), cuts, (sent, garbage, place, sizes) => {
      const sound = framed(sent);
      const stream = Buffer.concat([sound.subarray(0, place % (sound.length + 1)), garbage, sound]);
      expect(split(stream, sizes)).toEqual(split(stream, [Infinity]));
    }),
    { ...seeded, numRuns: 100 },
  );
});

test.each([
  [-1, /length -1 cannot hold/],
  [7, /length 7 cannot hold/],
  [1001, /1001 bytes exceeds max_request_size \(1000\)/],
  [2 ** 31 - 1, /exceeds max_request_size/],
])("the length %i is refused before any of its body", (length, reason) => {
  expect(split(new Writer().int(length).take(), [1]).refusal).toMatch(reason);
});

test("any bytes are a handshake, the start of one, or a refusal", () => {
  const version = fc.constantFrom(0, 0, 11, 11, 1, 10, 12, -1);
  const outcomes = new Set();
  fc.assert(
    fc.property(
      fc.integer({ min: 20, max: 60 }),
      version,
      fc.uint8Array({ maxLength: 80, size: "max" }),
      (a, b, rest) => {
        const tail = rest.map((byte) => (byte < 240 ? 0 : byte));
        const bytes = new Writer().int(a).int(b).raw(tail).take();
        try {
          const handshake = decodeHandshake(bytes);
          expect(handshake?.byteLength ?? 0).toBeLessThanOrEqual(bytes.length);
          outcomes.add(handshake ? "whole" : "partial");
        } catch (error) {
          expect(error).toBeInstanceOf(DecodeError);
          outcomes.add("refused");
        }
      },
    ),
    seeded,
  );
  expect([...outcomes].sort()).toEqual(["partial", "refused", "whole"]);
});
