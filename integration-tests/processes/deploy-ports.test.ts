import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { loadConfig } from "../../keeper/config/load.js";
import { temporaryDir } from "../support/index.js";

const read = (path: string) => readFileSync(join(import.meta.dirname, "../..", path), "utf8");
const sorted = (ports: unknown[]) => ports.map(Number).sort();

const firstColumn = [...read("docs/deployment.md").matchAll(/^\| (\d{4}(?:, \d{4})*) \|/gm)];
const DOCUMENTED = sorted(firstColumn.flatMap(([, ports]) => ports.split(", ")));
const manifests = parseAllDocuments(read("deploy/kubernetes/keeper.yaml")).map((document) => document.toJS());
const manifest = (wanted: string) => manifests.find(({ kind }) => kind === wanted);

test.each([
  ...["docker/single.xml", "docker/cluster.xml", "systemd/keeper_config.xml"].map((name) => [
    name,
    read(`deploy/${name}`),
  ]),
  ["kubernetes/keeper.yaml", manifest("ConfigMap").data["keeper_config.xml"]],
])("deploy/%s opens the ports that the manual lists", (_, text) => {
  const file = join(temporaryDir(), "keeper_config.xml");
  writeFileSync(file, text);
  const { config } = loadConfig({ file, overrides: [], env: { KEEPER_SERVER_ID: "1" } });
  expect(sorted([config.tcpPort, config.raftPort, config.httpControl?.port, config.prometheus?.port])).toEqual(
    DOCUMENTED,
  );
});

test("the image and the pods declare them, and Compose publishes all but Raft's", () => {
  expect(sorted(/^EXPOSE (.*)$/m.exec(read("deploy/docker/Dockerfile"))![1].split(" "))).toEqual(DOCUMENTED);
  const [container] = manifest("StatefulSet").spec.template.spec.containers;
  expect(sorted(container.ports.map(({ containerPort }: { containerPort: number }) => containerPort))).toEqual(
    DOCUMENTED,
  );
  const { services } = parse(read("deploy/docker/compose.yaml"));
  for (const { ports } of Object.values<{ ports: string[] }>(services)) {
    expect(sorted([9234, ...ports.map((mapping) => mapping.split(":").at(-1))])).toEqual(DOCUMENTED);
  }
});
