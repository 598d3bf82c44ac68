import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { FolderStore } from "./folder-store.js";
import { S3Credentials } from "./s3-credentials.js";
import { MemoryStore } from "./testing/fakes.js";
import { testStore } from "./testing/store-contract.js";

describe("the tests' own store", () => testStore(() => new MemoryStore()));

describe("a folder", () =>
  testStore(() => {
    const folder = mkdtempSync(join(tmpdir(), "keeper-archive-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    return new FolderStore(join(folder, "archive"), []);
  }));

/** Every test here points the environment at this stand-in, so that none can ask a real one. */
async function metadataService() {
  const service = { asked: [] as string[], isUp: true, lifeMs: 3_600_000, env: {} };
  const server = createServer(({ method, url = "", headers }, response) => {
    service.asked.push(url);
    const Expiration = new Date(Date.now() + service.lifeMs);
    const keys = { AccessKeyId: `id${service.asked.length}`, SecretAccessKey: "secret", Token: "token", Expiration };
    if (!service.isUp) response.writeHead(503).end();
    else if (method === "PUT") response.end("pass");
    else if (headers["x-aws-ec2-metadata-token"] !== "pass") response.writeHead(401).end();
    else response.end(url.endsWith("/role") ? JSON.stringify(keys) : "role");
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  service.env = { AWS_EC2_METADATA_SERVICE_ENDPOINT: `http://127.0.0.1:${server.address().port}` };
  return service;
}

describe("credentials", () => {
  const METADATA = { from: "metadata", renewalMs: 120_000 } as const;

  test("come from a metadata service only if the config asks, and the environment has none", async () => {
    const { env, asked } = await metadataService();
    const keysOf = (source, more = {}) => new S3Credentials(source, { ...env, ...more }).keys();
    await expect(keysOf({ from: "environment" })).rejects.toThrow("there are no credentials");
    await expect(keysOf(METADATA, { AWS_EC2_METADATA_DISABLED: "true" })).rejects.toThrow("there are no credentials");
    expect(await keysOf({ from: "nowhere" })).toBeUndefined();
    const own = { AWS_ACCESS_KEY_ID: "id", AWS_SECRET_ACCESS_KEY: "key\n" };
    expect(await keysOf(METADATA, own)).toEqual({ accessKeyId: "id", secretAccessKey: "key" });
    await expect(keysOf(METADATA, { ...own, AWS_SESSION_TOKEN: "a\nb" })).rejects.toThrow(/^the keys .* malformed$/);
    expect(asked).toEqual([]);
    expect(await keysOf(METADATA)).toEqual({ accessKeyId: "id3", secretAccessKey: "secret", sessionToken: "token" });
  });

  test("are renewed before they expire, and outlast an outage of the service until then", async () => {
    const service = await metadataService();
    const credentials = new S3Credentials(METADATA, service.env);
    const id = async () => (await credentials.keys())!.accessKeyId;
    service.isUp = false;
    await expect(id()).rejects.toThrow("gives no credentials");
    Object.assign(service, { isUp: true, lifeMs: 100_000 });
    expect(await id()).toBe("id4");
    service.isUp = false;
    expect(await id()).toBe("id4");
    Object.assign(service, { isUp: true, lifeMs: 3_600_000 });
    expect([await id(), await id()]).toEqual(["id8", "id8"]);
  });
});
