// The manual's examples that need only Node. peers/manual-commands.test.ts runs its shell commands.
import { expect, test } from "vitest";
import { type Files, keeperXml, loadFiles, member } from "../../keeper/config/testing/files.js";
import { TestAuthority } from "../../keeper/platform/tls/testing/certificates.js";
import { outputOf, sharedKeeper } from "../support/index.js";
import { type Example, examplesOf, PAGES } from "../support/manual.js";

const examples = await examplesOf(...PAGES);
const writtenIn = (...languages: string[]) => examples.filter(({ language }) => languages.includes(language));
const cluster = sharedKeeper();

// A comment behind a console.log is what that line must print.
test.for(writtenIn("js"))("program %# runs, from $page", async ({ source }) => {
  const program = source.replaceAll("localhost:2181", cluster().connectString);
  const expected = [...source.matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map(([, line]) => `${line}\n`);
  expect(await outputOf([process.execPath, "--input-type=module", "--eval", program])).toBe(expected.join(""));
});

/** The elements around a fragment, by the name of its own. Any other belongs in `keeper_server`. */
const PARENTS: Record<string, string[]> = {
  clickhouse: [],
  keeper_server: ["clickhouse"],
};

/** An XML example becomes a drop-in for a small config. */
function filesOf({ language, source }: Example): Files {
  if (language === "yaml") return { "keeper.yaml": source };
  if (language === "properties") return { "zoo.cfg": `dataDir=$DIR\nclientPort=2181\n${source}` };
  const name = /^<(\w+)/.exec(source)![1];
  const top = "<interserver_listen_host>10.0.0.1</interserver_listen_host>";
  if (name === "server") return { "keeper.xml": keeperXml({ top, raft: member(1, "keeper-1") + source }) };
  const parents = PARENTS[name] ?? ["clickhouse", "keeper_server"];
  const whole = parents.reduceRight((inner, parent) => `<${parent}>${inner}</${parent}>`, source);
  return { "keeper.xml": keeperXml({ top }), "conf.d/example.xml": whole.replaceAll("/etc/keeper/", "$DIR/") };
}

const authority = new TestAuthority();
const { certificate, key } = authority.issue({ commonName: "keeper-1" });
const TLS_FILES = { "ca.crt": authority.certificate, "server.crt": certificate, "server.key": key };
const env = {
  CONFIG_KEY: Buffer.from("sixteen byte key").toString("hex"),
  ALICE_PASSWORD: "secret",
  ARCHIVE_KEY_ID: "id",
  ARCHIVE_SECRET: "secret",
};
/** The configs of ClickHouse and Prometheus. */
const FOREIGN = /^<zookeeper>|^scrape_configs:/m;
const configs = writtenIn("xml", "yaml", "properties").filter(({ source }) => !FOREIGN.test(source));

test.for(configs)("config %# loads without a warning, from $page", (example) => {
  expect(loadFiles({ ...filesOf(example), ...TLS_FILES }, { env }).warnings).toEqual([]);
});
