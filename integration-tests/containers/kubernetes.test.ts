// There is no kubelet here, so this plays its part: containers get what the manifest asks for, and are probed as it says.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { chmodSync, mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { parseTable, probe, runKeeper, temporaryDir, waitUntil } from "../support/index.js";
import { docker, IMAGE, showLogOnFailure } from "./fleet.js";

const MANIFEST = readFileSync(new URL("../../deploy/kubernetes/keeper.yaml", import.meta.url), "utf8");
const objects = parseAllDocuments(MANIFEST).map((document) => document.toJS());
const statefulSet = objects.find(({ kind }) => kind === "StatefulSet");
const [[CONFIG_NAME, CONFIG]] = Object.entries<string>(objects.find(({ kind }) => kind === "ConfigMap").data);
const [CONTAINER] = statefulSet.spec.template.spec.containers;

const named = (list, wanted: string) => list.find(({ name }) => name === wanted);
const portOf = (name: string): number => named(CONTAINER.ports, name).containerPort;
const hostnameOf = (index: number) => `${statefulSet.metadata.name}-${index}.${statefulSet.spec.serviceName}`;

/** A ConfigMap's file is a link through `..data`, and an update swaps that link alone. */
function mountConfigMap() {
  const dir = temporaryDir();
  chmodSync(dir, 0o755);
  symlinkSync(join("..data", CONFIG_NAME), join(dir, CONFIG_NAME));
  function update(text: string): void {
    const version = `..${randomUUID()}`;
    mkdirSync(join(dir, version), { mode: 0o755 });
    writeFileSync(join(dir, version, CONFIG_NAME), text, { mode: 0o644 });
    symlinkSync(version, join(dir, "..data_tmp"));
    renameSync(join(dir, "..data_tmp"), join(dir, "..data"));
  }
  update(CONFIG);
  return { dir, update };
}

/** Returns the pod's address. */
async function startPod(index: number, network: string, configDir: string): Promise<string> {
  const flags = [
    ...["--network", network, "--network-alias", hostnameOf(index), "--env", `${CONTAINER.env[0].name}=${index}`],
    ...["--volume", `${configDir}:${named(CONTAINER.volumeMounts, "config").mountPath}:ro`],
    ...["--volume", named(CONTAINER.volumeMounts, "data").mountPath],
    ...["--read-only", "--cap-drop", "ALL", "--security-opt", "no-new-privileges"],
    ...["--memory", CONTAINER.resources.limits.memory.replace(/i$/, "")],
  ];
  const id = (await docker("run", "--detach", ...flags, IMAGE)).trim();
  onTestFinished(async () => void (await docker("rm", "--force", "--volumes", id)));
  showLogOnFailure(`pod ${index}`, id);
  return (await docker("inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", id)).trim();
}

function passes(host: string, { tcpSocket, httpGet }): Promise<boolean> {
  const attempt = async () => {
    if (httpGet) return (await fetch(`http://${host}:${portOf(httpGet.port)}${httpGet.path}`)).ok;
    const socket = connect(portOf(tcpSocket.port), host);
    await once(socket, "connect");
    return Boolean(socket.destroy());
  };
  return attempt().catch(() => false);
}

test(
  "the StatefulSet's pods stay alive without a quorum, are ready with one, and follow the ConfigMap",
  { tags: ["slow"] },
  async () => {
    const network = `pods-${randomUUID()}`;
    await docker("network", "create", "--internal", network);
    onTestFinished(async () => void (await docker("network", "rm", network)));
    const configMap = mountConfigMap();
    const ready = (pod: string) => waitUntil(`${pod} is ready`, () => passes(pod, CONTAINER.readinessProbe));
    const shell = (pod: string, query: string) =>
      runKeeper(["client", "-h", pod, "-p", `${portOf("client")}`, "-q", query]);

    const pods = [await startPod(0, network, configMap.dir)];
    await waitUntil("the first pod has started", () => passes(pods[0], CONTAINER.startupProbe));
    expect(await passes(pods[0], CONTAINER.livenessProbe)).toBe(true);
    expect(await passes(pods[0], CONTAINER.readinessProbe)).toBe(false);

    for (const index of [1, 2]) pods.push(await startPod(index, network, configMap.dir));
    await Promise.all(pods.map(ready));
    expect(await shell(pods[0], "create /a hello")).toMatchObject({ code: 0 });
    expect(await (await fetch(`http://${pods[0]}:${portOf("metrics")}/metrics`)).text()).toContain("# TYPE ");

    const fourth = `<server><id>3</id><hostname>${hostnameOf(3)}</hostname><port>${portOf("raft")}</port></server>`;
    configMap.update(CONFIG.replace("</raft_configuration>", `${fourth}$&`));
    pods.push(await startPod(3, network, configMap.dir));
    await ready(pods[3]);
    await waitUntil("the fourth pod votes", async () => {
      return parseTable(await probe(pods[3], portOf("client"), "mntr")).zk_server_state === "follower";
    });
    expect(await shell(pods[3], "sync /a; get /a")).toMatchObject({ stdout: expect.stringMatching(/hello\n$/) });
  },
);
