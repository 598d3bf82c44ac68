/** What random scripts do not reach. Each case returns what it saw, in terms that two servers can share. */
import { type Address, type Client, connect, op, type RequestError } from "../../../keeper/client/index.js";
import { CreateMode, OpCode } from "../../../keeper/protocol/codes.js";
import { Writer } from "../../../keeper/protocol/writer.js";

export const codeOf = (request: Promise<unknown>): Promise<number> =>
  request.then(
    () => 0,
    (error: RequestError) => error.code,
  );

export const inSession =
  (play: (client: Client, server: Address) => Promise<unknown>) =>
  async (server: Address): Promise<unknown> => {
    const client = await connect(server);
    try {
      return await play(client, server);
    } finally {
      await client.close();
    }
  };

export const CASES: Record<string, (server: Address) => Promise<unknown>> = {
  "session timeouts below, within and above the range": (server) =>
    Promise.all(
      [1, 7000, 2 ** 30].map(async (sessionTimeoutMs) => {
        const client = await connect({ ...server, sessionTimeoutMs, operationTimeoutMs: 20_000 });
        await client.close();
        return client.session.timeoutMs;
      }),
    ),

  "a ping, and the resumption of a session with its password, without it, and after its end": inSession(
    async (client, server) => {
      const seen: unknown[] = [await codeOf(client.ping())];
      await client.create("/resumed", "", { mode: CreateMode.Ephemeral });
      const { session } = client;
      const second = await connect({ ...server, session, sessionTimeoutMs: 9000 });
      seen.push((await client.closed).code, second.session.timeoutMs, await second.getEphemerals());
      second.destroy();
      seen.push(await codeOf(connect({ ...server, session: { id: session.id, password: Buffer.alloc(16, 1) } })));
      await (await connect({ ...server, session })).close();
      return [...seen, await codeOf(connect({ ...server, session }))];
    },
  ),

  "a session that falls silent": inSession(async (observer, server) => {
    const owner = await connect({ ...server, sessionTimeoutMs: 4000 });
    await owner.create("/expiring", "", { mode: CreateMode.Ephemeral });
    await observer.stat("/expiring", { watch: true });
    owner.destroy();
    const { type, path } = await observer.nextEvent();
    return [type, path, await codeOf(connect({ ...server, session: owner.session }))];
  }),

  "auth with an unknown scheme": inSession(async (client) => [
    await codeOf(client.auth("ip", "")),
    await codeOf(client.auth("nonsense", "x")),
    (await client.closed).code,
  ]),

  "an unknown opcode": inSession(async (client) => [await codeOf(client.raw(77)), (await client.closed).code]),

  "bodies that are cut short or too long": inSession(async (client) => {
    const requests = [
      op.create("/whole", "data"),
      op.setData("/whole", "x"),
      op.getData("/whole"),
      op.multi([op.check("/whole")]),
      op.delete("/whole"),
    ];
    const codes: number[] = [];
    for (const request of requests) {
      const body = new Writer();
      request.write(body);
      const bytes = body.take();
      for (const sent of [bytes.subarray(0, 5), bytes.subarray(0, -1), Buffer.concat([bytes, bytes])]) {
        codes.push(await codeOf(client.raw(request.opcode, sent)));
      }
    }
    return codes;
  }),

  "parts that a multi cannot hold": inSession(async (client) => [
    await codeOf(client.multi([op.getData("/")])),
    await codeOf(client.multi([op.raw(OpCode.Ping)])),
    await codeOf(client.multi([op.multi([])])),
  ]),

  "requests about the system nodes": inSession(async (client) => {
    const seen: unknown[] = [(await client.getChildren("/zookeeper")).sort()];
    for (const path of ["/zookeeper", "/zookeeper/quota"])
      seen.push(await client.getData(path), await client.getAcl(path));
    // Its data and Stat differ: a lone ZooKeeper has no members to list.
    seen.push((await client.getAcl("/zookeeper/config")).acl, await codeOf(client.setData("/zookeeper/config", "")));
    for (const path of ["/", "/zookeeper", "/zookeeper/quota", "/zookeeper/config"]) {
      seen.push(await codeOf(client.delete(path)), await codeOf(client.create(path)));
    }
    return [...seen, await client.getAllChildrenNumber("/zookeeper")];
  }),

  "a reconfig while that is off": inSession((client) => codeOf(client.reconfig({ leaving: "1" }))),
};
