/**
 * ClickHouse's compressed block, which its connections and some of its files are runs of: a checksum of 16 bytes over all
 * that follows, the method, the size from the method on, the size once unpacked, and the payload. Sizes are little-endian.
 */
import { createRequire } from "node:module";
import type * as Lz4 from "lz4-napi";
import { DecodeError } from "../reader.js";
import { cityHash128 } from "./city-hash.js";

const At = { Method: 16, Size: 17, UnpackedSize: 21, Payload: 25 } as const;
const Method = { None: 0x02, Lz4: 0x82, Zstd: 0x90 } as const;
export const BLOCK_HEADER_BYTES = At.Payload;
/** ClickHouse cuts what it writes into blocks of this size. */
export const MAX_UNPACKED_BYTES = 2 ** 20;
/** What cannot be packed grows a little. */
const MAX_PAYLOAD_BYTES = MAX_UNPACKED_BYTES + (MAX_UNPACKED_BYTES >> 7);

let library: typeof Lz4 | undefined;

/** Its blocks begin with their unpacked size, just as ClickHouse's header ends with it. */
export function loadLz4(): typeof Lz4 {
  return (library ??= createRequire(import.meta.url)("lz4-napi") as typeof Lz4);
}

/** The length of the whole block that starts with this header. */
export function blockLength(header: Buffer): number {
  const length = At.Method + header.readUInt32LE(At.Size);
  const unpackedBytes = header.readUInt32LE(At.UnpackedSize);
  if (length < At.Payload || length - At.Payload > MAX_PAYLOAD_BYTES || unpackedBytes > MAX_UNPACKED_BYTES) {
    throw new DecodeError(
      `a compressed block states ${length} bytes and ${unpackedBytes} unpacked, outside its limits`,
    );
  }
  return length;
}

/** Only files use zstd, so their reader brings the means to unpack it. */
export function unpackBlock(block: Buffer, unpackZstd?: (payload: Buffer) => Buffer): Buffer {
  const [low, high] = cityHash128(block.subarray(At.Method));
  if (low !== block.readBigUInt64LE(0) || high !== block.readBigUInt64LE(8)) {
    throw new DecodeError("a compressed block has a wrong checksum");
  }
  const method = block[At.Method];
  let bytes = block.subarray(At.Payload);
  if (method === Method.Lz4) bytes = unpackLz4(block.subarray(At.UnpackedSize));
  else if (method === Method.Zstd && unpackZstd !== undefined) bytes = unpackZstd(bytes);
  else if (method !== Method.None) throw new DecodeError(`a compressed block has the method 0x${method.toString(16)}`);
  if (bytes.length !== block.readUInt32LE(At.UnpackedSize)) {
    throw new DecodeError("a compressed block does not unpack to the size that it states");
  }
  return bytes;
}

function unpackLz4(sizeAndPayload: Buffer): Buffer {
  const { uncompressSync } = loadLz4();
  try {
    return uncompressSync(sizeAndPayload);
  } catch (error) {
    throw new DecodeError(`a compressed block is not LZ4: ${(error as Error).message}`);
  }
}

/** Always with LZ4, even where that saves nothing: ClickHouse ends a connection whose blocks differ in their method. */
export function packBlock(bytes: Buffer): Buffer {
  const payload = loadLz4().compressSync(bytes).subarray(4);
  const block = Buffer.allocUnsafe(At.Payload + payload.length);
  block[At.Method] = Method.Lz4;
  block.writeUInt32LE(block.length - At.Method, At.Size);
  block.writeUInt32LE(bytes.length, At.UnpackedSize);
  payload.copy(block, At.Payload);
  const [low, high] = cityHash128(block.subarray(At.Method));
  block.writeBigUInt64LE(low, 0);
  block.writeBigUInt64LE(high, 8);
  return block;
}
