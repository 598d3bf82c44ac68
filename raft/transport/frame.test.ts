import { fileURLToPath } from "node:url";
import { loadSync, type ServiceDefinition } from "@grpc/proto-loader";
import fc from "fast-check";
import { expect, test } from "vitest";
import { decodeFrame, encodeFrame } from "./frame.js";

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
