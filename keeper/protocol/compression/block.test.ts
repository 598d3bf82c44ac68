import fc from "fast-check";
import { expect, test } from "vitest";
import { DecodeError } from "../reader.js";
import { BLOCK_HEADER_BYTES, blockLength, packBlock, unpackBlock } from "./block.js";
import { cityHash128 } from "./city-hash.js";

const seeded = { seed: 9181, numRuns: Number(process.env.FUZZ_RUNS ?? 500) };

function checksumOf(bytes) {
  const checksum = Buffer.alloc(16);
  cityHash128(bytes).forEach((half, at) => checksum.writeBigUInt64LE(half, 8 * at));
  return checksum;
}

/** A block with a right checksum, whatever it holds. */
function sealed(method, unpackedBytes, payload) {
  const rest = Buffer.concat([Buffer.of(method), Buffer.alloc(8), payload]);
  rest.writeUInt32LE(rest.length, 1);
  rest.writeUInt32LE(unpackedBytes, 5);
  return Buffer.concat([checksumOf(rest), rest]);
}

test.each([
  [9, "3a63897c60dcdb629bdd48f3c6594d85"],
  [20, "0f658656dc434921b2e28c039a8711de"],
  [35, "10199b97251d0d6f3f6b0c18669f955c"],
  [143, "5b0d29c2f4db632d84b5ce1784cc125c"],
  [144, "fcd003c9eeecbda6bcc1126962796bc5"],
  [300, "6045589a1cd54a8f0a69bb169776f4a8"],
])("the checksum of %i bytes is the one that ClickHouse accepts", (length, expected) => {
  expect(checksumOf(Buffer.from(Array.from({ length }, (_, at) => at))).toString("hex")).toBe(expected);
});

test("the first block that ClickHouse 26.7 sends asks for the feature flags", () => {
  const frame = "00000022000000010000000400000015" + Buffer.from("/keeper/feature_flags\0").toString("hex");
  const block = Buffer.from(`5b331ad82102b38940e312b355256dd8823100000026000000f017${frame}`, "hex");
  expect([blockLength(block), unpackBlock(block).toString("hex")]).toEqual([block.length, frame]);
});

test("a stored block is read, and never written", () => {
  expect([unpackBlock(sealed(0x02, 1, Buffer.of(7))), packBlock(Buffer.of(7))[16]]).toEqual([Buffer.of(7), 0x82]);
});

test.each([
  ["a size below its header's", sealed(0x02, 0, Buffer.alloc(0)).fill(0, 17, 21), "outside its limits"],
  ["a payload of 2 MiB", sealed(0x02, 1, Buffer.alloc(2 ** 21)), "outside its limits"],
  ["4 GiB once unpacked", sealed(0x82, 2 ** 32 - 1, Buffer.of(0)), "outside its limits"],
  ["less than it states", sealed(0x82, 100, Buffer.of(0x10, 65)), "does not unpack to the size"],
  ["more than it states", sealed(0x82, 1, Buffer.of(0x20, 65, 65)), "is not LZ4"],
  ["a copy from before its start", sealed(0x82, 10, Buffer.of(0x10, 65, 9, 0, 0x50, 1, 2, 3, 4, 5)), "is not LZ4"],
  ["a copy from offset 0", sealed(0x82, 10, Buffer.of(0x10, 65, 0, 0, 0x50, 1, 2, 3, 4, 5)), "is not LZ4"],
  ["zstd on a connection", sealed(0x90, 1, Buffer.of(0)), "the method 0x90"],
])("a block with %s is refused", (_, block, reason) => {
  expect(() => unpackBlock(block.subarray(0, blockLength(block)))).toThrow(reason);
});

const contents = fc
  .array(fc.tuple(fc.uint8Array({ maxLength: 30 }), fc.nat(20)), { maxLength: 8 })
  .map((runs) => Buffer.concat(runs.flatMap(([bytes, times]) => Array(times).fill(bytes))));

test("what is packed unpacks, and no changed byte passes", () => {
  fc.assert(
    fc.property(contents, fc.nat(), fc.integer({ min: 1, max: 255 }), (bytes, place, mask) => {
      const block = packBlock(bytes);
      expect(unpackBlock(block).equals(bytes)).toBe(true);
      block[place % block.length] ^= mask;
      expect(() => unpackBlock(block)).toThrow(DecodeError);
    }),
    seeded,
  );
});

test("any payload under a right checksum gives the stated size or a refusal", () => {
  fc.assert(
    fc.property(contents, fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 }), (bytes, changes) => {
      const payload = packBlock(bytes).subarray(BLOCK_HEADER_BYTES);
      for (const [place, byte] of changes) payload[place % payload.length] = byte;
      let outcome;
      try {
        outcome = unpackBlock(sealed(0x82, bytes.length, payload)).length;
      } catch (error) {
        outcome = error.constructor;
      }
      expect([bytes.length, DecodeError]).toContain(outcome);
    }),
    seeded,
  );
});
