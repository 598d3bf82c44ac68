import fc from "fast-check";
import { expect, test } from "vitest";
import { encodeMessage, MessageReader } from "./grpc-message.js";

test("frames come out whole and in order, wherever the stream is cut", () => {
  const message = fc.uint8Array({ maxLength: 300 }).map((bytes) => Buffer.from(bytes));
  const frames = fc.array(fc.record({ messages: fc.array(message, { maxLength: 3 }) }));
  const property = fc.property(frames, fc.array(fc.nat(400)), (sent, lengths) => {
    const reader = new MessageReader(1000);
    let rest = Buffer.concat(sent.map((frame) => encodeMessage(frame)));
    const received = [...lengths, Infinity].flatMap((length) => {
      const chunk = rest.subarray(0, length);
      rest = rest.subarray(chunk.length);
      return reader.push(chunk);
    });
    expect(received).toEqual(sent);
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  [[0, 0, 0, 3, 233], "a frame of 1001 bytes exceeds 1000"],
  [[1, 0, 0, 0, 1], "a frame is compressed"],
])("the prefix %j is refused before its body has come", (prefix, reason) => {
  expect(() => new MessageReader(1000).push(Buffer.from(prefix))).toThrow(reason);
});
