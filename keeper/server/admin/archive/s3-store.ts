import { createHash, subtle } from "node:crypto";
import { AwsV4Signer } from "aws4fetch";
import { S3mini, type UploadPart } from "s3mini";
import type { S3Target } from "../../../config/archive.js";
import type { ObjectStore } from "./object-store.js";
import { S3Credentials } from "./s3-credentials.js";

/** S3 takes 10,000 parts, and some stores want all but the last to be of one size. */
const PART_BYTES = 16 * 1024 * 1024;
/** S3 takes 1,000, but a busy MinIO cannot delete that many within the timeout. */
const KEYS_PER_REQUEST = 100;
/** A request has this long, and more for its body at the slowest rate that is still of use. */
const TIMEOUT_MS = 10_000;
const SLOWEST_BYTES_PER_MS = 128;

/** s3mini speaks S3. It cannot send a session token, so it is given no keys, and aws4fetch signs what it sends. */
export class S3Store implements ObjectStore {
  readonly location: string;
  readonly #target: S3Target;
  readonly #credentials: S3Credentials;
  readonly #client: S3mini;

  constructor(target: S3Target, env: Readonly<NodeJS.ProcessEnv> = process.env) {
    this.location = `${target.bucketUrl}/${target.prefix}`;
    this.#target = target;
    this.#credentials = new S3Credentials(target.credentials, env);
    const send = this.#send.bind(this) as typeof fetch;
    this.#client = new S3mini({ endpoint: target.bucketUrl, accessKeyId: "", secretAccessKey: "", fetch: send });
  }

  list(folder: string, after?: string, limit?: number): Promise<string[]> {
    return this.#list(folder, after === undefined ? {} : { "start-after": this.#target.prefix + after }, limit);
  }

  async folders(folder: string): Promise<string[]> {
    const keys = await this.#list(folder, { delimiter: "/" });
    return keys.filter((key) => key.endsWith("/") && key !== folder).map((key) => key.slice(folder.length, -1));
  }

  async *get(key: string): AsyncGenerator<Buffer> {
    try {
      const response = await this.#client.getObjectResponse(this.#target.prefix + key);
      if (!response?.body) throw new Error("there is no such object");
      for await (const piece of response.body as AsyncIterable<Uint8Array>) {
        yield Buffer.from(piece.buffer, piece.byteOffset, piece.length);
      }
    } catch (error) {
      throw new Error(`Cannot read ${this.location}${key}: ${explain(error)}`, { cause: error });
    }
  }

  async put(key: string, pieces: Iterable<Buffer> | AsyncIterable<Buffer>): Promise<number> {
    const name = this.#target.prefix + key;
    const client = this.#client;
    const uploaded: UploadPart[] = [];
    let uploadId: string | undefined;
    let bytes = 0;
    try {
      for await (const part of inParts(pieces)) {
        bytes += part.length;
        if (bytes < PART_BYTES) return await client.putObject(name, part).then(() => bytes);
        uploadId ??= await client.getMultipartUploadId(name);
        if (part.length > 0) uploaded.push(await client.uploadPart(name, uploadId, part, uploaded.length + 1));
      }
      // S3 can answer this with status 200 and an error in the body.
      const { etag } = await client.completeMultipartUpload(name, uploadId!, uploaded);
      if (!etag) throw new Error("the store did not put the parts together");
      return bytes;
    } catch (error) {
      if (uploadId !== undefined) await client.abortMultipartUpload(name, uploadId).catch(() => undefined);
      fail(error);
    }
  }

  async remove(keys: readonly string[]): Promise<void> {
    for (let at = 0; at < keys.length; at += KEYS_PER_REQUEST) {
      const batch = keys.slice(at, at + KEYS_PER_REQUEST).map((key) => this.#target.prefix + key);
      const refused = (await this.#client.deleteObjects(batch).catch(fail)).indexOf(false);
      if (refused >= 0) throw new Error(`the store refuses to delete ${batch[refused]}`);
    }
  }

  async #list(folder: string, options: Record<string, string>, limit?: number): Promise<string[]> {
    const { prefix } = this.#target;
    const objects = await this.#client.listObjects("/", prefix + folder, limit, options).catch(fail);
    if (objects === null) throw new Error("there is no such bucket");
    return objects.map(({ Key }) => Key.slice(prefix.length)).sort();
  }

  async #send(
    address: string,
    request: { method: string; headers: Record<string, string>; body?: string | Buffer },
  ): Promise<Response> {
    const { method } = request;
    const url = new URL(address);
    const body = typeof request.body === "string" ? Buffer.from(request.body) : request.body;
    const isOfObject = !url.searchParams.has("list-type") && !url.searchParams.has("delete");
    let headers = new Headers({ ...request.headers, ...(isOfObject && this.#encryptionHeaders()) });
    // The store refuses a body that does not have this hash.
    const hash = await subtle.digest("SHA-256", body ?? Buffer.alloc(0));
    headers.set("x-amz-content-sha256", Buffer.from(hash).toString("hex"));
    const keys = await this.#credentials.keys();
    if (keys) {
      const { region } = this.#target;
      ({ headers } = await new AwsV4Signer({ ...keys, service: "s3", region, method, url: address, headers }).sign());
    }

    const timeoutMs = TIMEOUT_MS + (body?.length ?? 0) / SLOWEST_BYTES_PER_MS;
    const abort = new AbortController();
    const giveUp = (): void => abort.abort(new Error(`no answer within ${Math.round(timeoutMs / 1000)} s`));
    const timer = setTimeout(giveUp, timeoutMs).unref();
    try {
      const response = await fetch(url, { method, headers, body, signal: abort.signal, redirect: "manual" });
      // A download may take any time. `fetch` itself ends one that falls silent.
      if (method === "GET" && isOfObject && response.ok) return response;
      return new Response((await response.text()) || null, response);
    } finally {
      clearTimeout(timer);
    }
  }

  #encryptionHeaders(): Record<string, string> | undefined {
    const key = this.#target.customerKey;
    if (key === undefined) return undefined;
    return {
      "x-amz-server-side-encryption-customer-algorithm": "AES256",
      "x-amz-server-side-encryption-customer-key": key,
      "x-amz-server-side-encryption-customer-key-md5": createHash("md5").update(key, "base64").digest("base64"),
    };
  }
}

/** Full parts, and then the rest, which may be empty. */
async function* inParts(pieces: Iterable<Buffer> | AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let bytes = 0;
  for await (const piece of pieces) {
    held.push(piece);
    for (bytes += piece.length; bytes >= PART_BYTES; bytes -= PART_BYTES) {
      yield Buffer.concat(held, PART_BYTES);
      held = [piece.subarray(piece.length - (bytes - PART_BYTES))];
    }
  }
  yield Buffer.concat(held);
}

/** `fetch` says only "fetch failed", and has the reason in its causes. */
function explain(error: unknown): string {
  const { message, code, cause } = error as NodeJS.ErrnoException;
  if (cause === undefined) return message || String(code);
  return /^(fetch failed|S3 network error)/.test(message) ? explain(cause) : `${message}: ${explain(cause)}`;
}

function fail(error: unknown): never {
  throw new Error(explain(error), { cause: error });
}
