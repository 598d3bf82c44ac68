import { randomUUID } from "node:crypto";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { GenericContainer, Network, type StartedTestContainer, Wait } from "testcontainers";
import { onTestFinished } from "vitest";
import { type Client, type ConnectOptions } from "../../keeper/client/index.js";
import { connectForTest } from "../support/clients.js";
import { outputOf, parseTable, probe, run, temporaryDir, waitUntil } from "../support/index.js";

export const IMAGE = process.env.KEEPER_IMAGE ?? "";
if (!IMAGE || !process.env.DOCKER_HOST) throw new Error("run these tests with `npm run test:containers`");

const CONFIG = readFileSync(new URL("../../deploy/docker/cluster.xml", import.meta.url), "utf8");
const PEER_SUBNET = "10.99.0";

export const docker = (...args: string[]): Promise<string> => outputOf(["docker", ...args]);

export function showLogOnFailure(title: string, containerId: string): void {
  onTestFinished(async ({ task }) => {
    if (task.result?.state !== "fail") return;
    const { stdout, stderr } = await run(["docker", "logs", "--tail", "60", containerId]);
    console.error(`--- ${title} ---\n${stdout}${stderr}`);
  });
}

/** A server in a container. Clients reach it on one network and its peers on another, which a test can cut. */
export class Member {
  readonly port: number;

  constructor(
    readonly id: number,
    readonly container: StartedTestContainer,
    readonly peerNetwork: string,
  ) {
    this.port = container.getMappedPort(2181);
  }

  async joinPeers(hostNumber = 10 + this.id): Promise<void> {
    const identity = ["--alias", `keeper-${this.id}`, "--ip", `${PEER_SUBNET}.${hostNumber}`];
    await docker("network", "connect", ...identity, this.peerNetwork, this.container.getId());
  }

  async leavePeers(): Promise<void> {
    await docker("network", "disconnect", this.peerNetwork, this.container.getId());
  }

  async kill(): Promise<void> {
    await docker("kill", this.container.getId());
  }

  ask(word: string): Promise<string> {
    return probe(this.container.getHost(), this.port, word);
  }

  async role(): Promise<string | undefined> {
    return parseTable(await this.ask("mntr")).zk_server_state;
  }

  async connect(options?: Partial<ConnectOptions>): Promise<Client> {
    await waitUntil(`server ${this.id} serves`, () => this.role());
    return connectForTest({ host: this.container.getHost(), port: this.port, ...options });
  }
}

/** Waits until one of the members leads and the others follow. Returns them with the leader first. */
export function settled(members: readonly Member[]): Promise<Member[]> {
  return waitUntil("one server leads and the others follow", async () => {
    const roles = await Promise.all(members.map((member) => member.role()));
    const [leaders, followers] = ["leader", "follower"].map((role) => members.filter((_, at) => roles[at] === role));
    return leaders.length === 1 && followers.length === members.length - 1 && [...leaders, ...followers];
  });
}

/** Three containers on the Compose file's configuration. All is removed when the test ends. */
export async function startFleet() {
  const configDir = temporaryDir();
  chmodSync(configDir, 0o755);
  const clientNetwork = await new Network().start();
  onTestFinished(async () => void (await clientNetwork.stop()));
  const peerNetwork = `peers-${randomUUID()}`;
  await docker("network", "create", "--internal", "--subnet", `${PEER_SUBNET}.0/24`, peerNetwork);
  onTestFinished(async () => void (await docker("network", "rm", peerNetwork)));

  function listMembers(...ids: number[]): void {
    let at = 0;
    const renumber = () => `<id>${ids[at]}</id><hostname>keeper-${ids[at++]}<`;
    const config = CONFIG.replace(/<id>\d<\/id><hostname>keeper-\d</g, renumber);
    writeFileSync(join(configDir, "keeper_config.xml"), config, { mode: 0o644 });
  }

  /** The server starts before any peer's name resolves, as it may under any orchestrator. */
  async function start(id: number): Promise<Member> {
    const container = await new GenericContainer(IMAGE)
      .withEnvironment({ KEEPER_SERVER_ID: String(id) })
      .withBindMounts([{ source: configDir, target: "/etc/keeper", mode: "ro" }])
      .withNetwork(clientNetwork)
      .withExposedPorts(2181, 9182)
      .withWaitStrategy(Wait.forHttp("/ready", 9182).forStatusCode(503))
      .start();
    onTestFinished(async () => void (await container.stop()));
    showLogOnFailure(`server ${id}`, container.getId());
    const member = new Member(id, container, peerNetwork);
    await member.joinPeers();
    return member;
  }

  listMembers(1, 2, 3);
  return { members: await settled(await Promise.all([1, 2, 3].map(start))), listMembers, start };
}
