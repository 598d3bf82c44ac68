import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { AwsClient } from "aws4fetch";
import { afterAll, beforeAll } from "vitest";
import type { S3Target } from "../../keeper/config/archive.js";
import { LOOPBACK, PortPool } from "../../keeper/tools/cluster/ports.js";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";
import { Program } from "./run.js";

export const MINIO_KEYS = { accessKeyId: "keeper-test", secretAccessKey: "not-so/secret+key" };

export class Minio {
  origin = "";
  #program: Program | undefined;
  #buckets = 0;
  readonly #dir = mkdtempSync(join(tmpdir(), "keeper-minio-"));
  readonly #ports = new PortPool();
  readonly #client = new AwsClient({ ...MINIO_KEYS, service: "s3", retries: 0 });

  async start(): Promise<void> {
    this.origin ||= `http://${LOOPBACK}:${await this.#ports.take()}`;
    const env = {
      MINIO_ROOT_USER: MINIO_KEYS.accessKeyId,
      MINIO_ROOT_PASSWORD: MINIO_KEYS.secretAccessKey,
      MINIO_BROWSER: "off",
      MINIO_UPDATE: "off",
    };
    const folders = [join(this.#dir, "data"), "--certs-dir", join(this.#dir, "certs")];
    const program = new Program(["minio", "server", ...folders, "--address", new URL(this.origin).host], { env });
    this.#program = program;
    const isUp = () =>
      this.request("GET", "/").then(
        ({ ok }) => ok,
        () => false,
      );
    await waitUntil("MinIO serves", isUp).catch((error) => Promise.reject(new Error(`${error}\n${program.stderr}`)));
  }

  async kill(): Promise<void> {
    await this.#program?.kill();
  }

  /** SIGSTOP makes it take connections and never answer. */
  signal(signal: "SIGSTOP" | "SIGCONT"): void {
    void this.#program!.kill(signal);
  }

  request(method: string, path: string, body?: string): Promise<Response> {
    return this.#client.fetch(this.origin + path, { method, body });
  }

  /** An id, a secret and a session token, as a role would get. */
  async temporaryKeys(): Promise<string[]> {
    const headers = { "content-type": "application/x-www-form-urlencoded" };
    const request = { body: "Action=AssumeRole&Version=2011-06-15", headers, aws: { service: "sts" } };
    const xml = await (await this.#client.fetch(this.origin, request)).text();
    return ["AccessKeyId", "SecretAccessKey", "SessionToken"].map((name) => xml.split(RegExp(`</?${name}>`))[1]);
  }

  /** A new bucket, as the stores take it and as a config file names it. */
  async bucket({ prefix = "", exists = true } = {}) {
    const name = `bucket-${++this.#buckets}`;
    if (exists) await this.request("PUT", `/${name}`);
    const bucketUrl = `${this.origin}/${name}`;
    const target = { kind: "s3", bucketUrl, prefix, credentials: { from: "config", keys: MINIO_KEYS } } as S3Target;
    const { accessKeyId: access_key_id, secretAccessKey: secret_access_key } = MINIO_KEYS;
    return { name, target, section: { endpoint: `${bucketUrl}/${prefix}`, access_key_id, secret_access_key } };
  }

  async close(): Promise<void> {
    await this.kill();
    this.#ports.release();
    rmSync(this.#dir, { recursive: true, force: true });
  }
}

/** One server for all tests of a file. */
export function sharedMinio(): Minio {
  const minio = new Minio();
  beforeAll(() => minio.start());
  afterAll(() => minio.close());
  return minio;
}
