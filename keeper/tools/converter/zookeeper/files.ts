/** Finds ZooKeeper's files and opens them, however they are compressed. */
import { createReadStream, existsSync, readdirSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { describeFailure, readTextFile } from "../../../config/document/text.js";
import { DecodeError, type Reader } from "../../../protocol/reader.js";
import { CutShortError, Input, MAX_RECORD_BYTES } from "./input.js";

const CHUNK_BYTES = 1024 * 1024;
const SNAPPY_MAGIC = Buffer.from("\x82SNAPPY\0", "latin1");
const FORMAT_VERSION = 2;
/** What a takeover leaves among the logs. It has the highest zxid, so ZooKeeper reads it at every start and never purges it. */
export const FENCE_NAME = "log.7fffffffffffffff";

export interface DataFile {
  readonly path: string;
  /** The one in its name. */
  readonly zxid: number;
}

/** Takes a `version-2` folder or the folder above it. */
export function dataFolder(folder: string): string {
  return existsSync(join(folder, "version-2")) ? join(folder, "version-2") : folder;
}

/** Oldest first. */
export function listFiles(folder: string, kind: "snapshot" | "log"): DataFile[] {
  const pattern = kind === "log" ? /^log\.([\da-f]+)$/ : /^snapshot\.([\da-f]+)(\.gz|\.snappy)?$/;
  try {
    const files = readdirSync(folder).flatMap((name) => {
      const hex = pattern.exec(name)?.[1];
      return hex === undefined || name === FENCE_NAME ? [] : [{ path: join(folder, name), zxid: parseInt(hex, 16) }];
    });
    return files.sort((one, other) => one.zxid - other.zxid);
  } catch (error) {
    throw new Error(`${folder} cannot be read: ${describeFailure(error)}`, { cause: error });
  }
}

/** Undefined for a standalone server, which has no epochs. */
export function readCurrentEpoch(folder: string): number | undefined {
  const file = join(folder, "currentEpoch");
  if (!existsSync(file)) return undefined;
  const text = readTextFile(file).trim();
  if (!/^\d+$/.test(text)) throw new Error(`${file} is damaged: it holds no number`);
  return Number(text);
}

/** Only a plain file can be read from a later `start`. */
export function openFile(path: string, start = 0): Input {
  const stream = createReadStream(path, { highWaterMark: CHUNK_BYTES, start });
  if (path.endsWith(".gz")) return new Input(gunzip(stream));
  return new Input(path.endsWith(".snappy") ? unsnappy(new Input(stream)) : stream, start);
}

export function checkFileHeader(reader: Reader, magic: string): void {
  const [found, version] = [reader.raw(4).toString("latin1"), reader.int(), reader.long()];
  if (found !== magic) throw new Error(`it does not start with ${magic}`);
  if (version !== FORMAT_VERSION) throw new Error(`it has the unknown format version ${version}`);
}

/** What went wrong with a file, as a message that names it. */
export function fileError(path: string, error: unknown, wayOut: string): Error {
  const unreadable = (error as NodeJS.ErrnoException).syscall !== undefined;
  const fault = unreadable ? `cannot be read: ${describeFailure(error)}` : `is damaged: ${(error as Error).message}`;
  return new Error(`${path} ${fault}${unreadable ? "" : `. ${wayOut}`}`, { cause: error });
}

async function* gunzip(compressed: NodeJS.ReadableStream): AsyncGenerator<Buffer> {
  try {
    // The pipeline hands an error of either stream to the reader of the last.
    yield* pipeline(compressed, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined);
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === "Z_BUF_ERROR" ? new CutShortError() : error;
  }
}

/** snappy-java's own stream: a header, then raw blocks with their lengths. */
async function* unsnappy(input: Input): AsyncGenerator<Buffer> {
  const snappy = createRequire(import.meta.url)("snappyjs") as { uncompress(block: Buffer, limit: number): Buffer };
  try {
    const header = await input.read((reader) => reader.raw(SNAPPY_MAGIC.length + 8));
    if (header.indexOf(SNAPPY_MAGIC) !== 0) throw new DecodeError("it is not a snappy-java stream");
    while ((await input.peek(1)).length > 0) {
      yield snappy.uncompress(await input.read((reader) => reader.raw(reader.int())), MAX_RECORD_BYTES);
    }
  } finally {
    await input.close();
  }
}
