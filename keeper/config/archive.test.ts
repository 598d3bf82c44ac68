import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { ARCHIVE } from "./archive.js";
import { loadFiles, loadXml } from "./testing/files.js";

const elements = (values: object) =>
  Object.entries(values)
    .map(([name, value]) => `<${name}>${value}</${name}>`)
    .join("");
const load = (values: object, section = "archive") =>
  loadXml({ top: "<macros><shard>s1</shard></macros>", server: elements({ [section]: elements(values) }) });
const endpoint = "http://127.0.0.1:9000/bucket/";

test.each([
  ["http://minio:9000/bucket", "http://minio:9000/bucket", ""],
  ["http://minio:9000/bucket/a/{shard}", "http://minio:9000/bucket", "a/s1/"],
  ["https://bucket.s3.eu-west-1.amazonaws.com/a/", "https://bucket.s3.eu-west-1.amazonaws.com", "a/"],
  ["https://s3.eu-west-1.amazonaws.com/bucket/", "https://s3.eu-west-1.amazonaws.com/bucket", ""],
  ["s3://bucket/a", "https://bucket.s3.amazonaws.com", "a/"],
])("the endpoint %s", (text, bucketUrl, prefix) => {
  expect(load({ endpoint: text }).config.archive).toMatchObject({ target: { bucketUrl, prefix }, keepMs: 604_800_000 });
});

test.each([
  [{}, "environment"],
  [{ access_key_id: "a", secret_access_key: "b", use_environment_credentials: 1 }, "config"],
  [{ use_environment_credentials: 1 }, "metadata"],
  [{ use_insecure_imds_request: 1 }, "metadata"],
  [{ use_environment_credentials: 0 }, "nowhere"],
  [{ no_sign_request: 1, use_environment_credentials: 1 }, "nowhere"],
])("with %j the credentials come from %s", (values, from) => {
  expect(load({ endpoint, ...values }).config.archive).toMatchObject({ target: { credentials: { from } } });
});

test.each([
  [{ keep: "1d" }, "either a path or an endpoint"],
  [{ path: "/a", endpoint }, "either a path or an endpoint"],
  [{ path: "/a", keep: "7" }, "such as 30m"],
  [{ endpoint: "http://host/" }, "names no bucket"],
  [{ endpoint: "http://user:hidden@host/bucket" }, /^(?!.*hidden).*no login/],
  [{ endpoint: "http://host/{nope}" }, "macros does not define"],
  [{ endpoint, access_key_id: "a" }, "needs both"],
  [{ endpoint, session_token: "hidden word" }, /^(?!.*hidden).*one word/],
])("%j is refused", (values, message) => expect(() => load(values)).toThrow(message));

test("a fault in s3_snapshot only warns, and so do S3 keys beside a path", () => {
  const { config, warnings } = load({ endpoint: "nonsense" }, "s3_snapshot");
  expect([config.s3Snapshot, warnings[0]]).toEqual([undefined, expect.stringContaining("No snapshot is uploaded")]);
  expect(load({ path: "/a", region: "r" }).warnings[0]).toContain("ignores region");
});

test("a zoo.cfg can have an archive", () => {
  const lines = ["dataDir=$DIR", "clientPort=2181", "keeper.keeper_server.archive.path=/a"];
  expect(loadFiles({ "zoo.cfg": [...lines, "keeper.keeper_server.archive.keep=12h"].join("\n") })).toMatchObject({
    warnings: [],
    config: { archive: { target: { kind: "folder", path: "/a" }, keepMs: 43_200_000 } },
  });
});

test("the manual names every setting", () => {
  const manual = readFileSync(new URL("../../docs/configuration.md", import.meta.url), "utf8");
  expect(Object.keys(ARCHIVE).filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});
