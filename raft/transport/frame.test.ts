import { fileURLToPath } from "node:url";
import { loadSync, type ServiceDefinition } from "@grpc/proto-loader";
import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeFrame, encodeFrame, type Frame } from "./frame.js";

const definition = loadSync(fileURLToPath(new URL("peer.proto", import.meta.url)), { arrays: true });
const { requestSerialize, path } = (definition["keeper.raft.Peer"] as ServiceDefinition).Exchange;

test("frames are byte for byte what peer.proto describes", () => {
  const message = fc.oneof(fc.nat(300), fc.integer({ min: 16380, max: 16390 })).map((size) => Buffer.alloc(size, size));
  const frames = fc.record({ messages: fc.array(message), replyAddress: fc.option(fc.string(), { nil: undefined }) });
  expect(path).toBe("/keeper.raft.Peer/Exchange");
  fc.assert(
    fc.property(frames, (frame) => {
      const bytes = requestSerialize(frame);
      const decoded = decodeFrame(bytes);
      expect(encodeFrame(frame).equals(bytes) && encodeFrame(decoded).equals(bytes)).toBe(true);
      expect([decoded.messages.length, decoded.replyAddress]).toEqual([frame.messages.length, frame.replyAddress]);
    }),
    { seed: 1 },
  );
});

test.each([[[10]], [[10, 5, 1]], [[10, 255, 255]], [[26, 0]], [[10, ...Array(200).fill(128), 0]]])(
  "malformed frame %# is refused",
  (bytes) => expect(() => decodeFrame(Buffer.from(bytes))).toThrow(/frame/),
);

test("any bytes are refused with a reason, or decode to a frame that lies within them and survives a round trip", () => {
  const byte = fc.oneof(fc.constantFrom(10, 18, 0, 1, 2, 127, 128, 255), fc.nat(255));
  const noise = fc.array(byte, { maxLength: 40 }).map((bytes) => Buffer.from(bytes));
  const sound = fc.record({ messages: fc.array(noise), replyAddress: fc.option(fc.string(), { nil: undefined }) });
  const damaged = fc.tuple(sound, fc.nat(), fc.nat(3), noise).map(([frame, place, dropped, added]) => {
    const bytes = encodeFrame(frame);
    const at = place % (bytes.length + 1);
    return Buffer.concat([bytes.subarray(0, at), added.subarray(0, 3), bytes.subarray(at + dropped)]);
  });
  const property = fc.property(fc.oneof(noise, damaged), (bytes) => {
    let frame: Frame;
    try {
      frame = decodeFrame(bytes);
    } catch (error) {
      return void expect((error as Error).message).toMatch(/^a (field runs past|frame has the unknown field)/);
    }
    expect(encodeFrame({ messages: frame.messages }).length).toBeLessThanOrEqual(bytes.length);
    expect(decodeFrame(encodeFrame(frame))).toEqual(frame);
  });
  fc.assert(property, { seed: 2, numRuns: Number(process.env.FUZZ_RUNS ?? 2000) });
}, 0);
