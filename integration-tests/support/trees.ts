/** For tests that move a tree from one kind of server to another. */
import { join } from "node:path";
import { expect } from "vitest";
import { type Client, CREATOR_ACL, op } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";

const HOUR_MS = 3_600_000;
const SHORT_TTL_MS = 2_000;
const IP_ACL = [{ perms: 19, scheme: "ip", id: "127.0.0.0/8" }];

/** Every node but the member lists, which describe the cluster that serves them. */
export async function treeOf(client: Client, path = "/"): Promise<Record<string, unknown>> {
  if (path === "/keeper" || path === "/zookeeper/config") return {};
  const [{ data, stat }, { acl }, names] = await Promise.all([
    client.getData(path),
    client.getAcl(path),
    client.getChildren(path),
  ]);
  const below = await Promise.all(names.map((name) => treeOf(client, join(path, name))));
  return Object.assign({ [path]: { data: data?.toString("base64"), stat, acl } }, ...below);
}

export async function writeEveryKind(client: Client, root: string) {
  await client.create(root, Buffer.from([0, 255, 1]));
  await Promise.all([
    client.create(`${root}/null`, null),
    client.create(`${root}/größe-日本`, ""),
    client.create(`${root}/large`, Buffer.alloc(300_000, root)),
    client.create(`${root}/private`, "p", { acl: CREATOR_ACL }),
    client.create(`${root}/lock`, "held", { mode: CreateMode.Ephemeral }),
    client.createContainer(`${root}/container`),
    client.create(`${root}/container/child`),
    client.createTtl(`${root}/ttl`, "", HOUR_MS),
    client.createTtl(`${root}/short-ttl`, "", SHORT_TTL_MS),
    client.create(`${root}/short-ttl/child`),
    client.create(`${root}/queue`),
    ...[0, 1, 2].map(() => client.create(`${root}/queue/n-`, "", { mode: CreateMode.Sequential })),
    client.delete(`${root}/queue/n-0000000002`),
    client.setAcl(`${root}/null`, IP_ACL),
    client.multi([op.check(root, 0), op.setData(root, "changed"), op.create(`${root}/in-multi`)]),
    expect(client.multi([op.create(`${root}/never`), op.check(root, 9)])).rejects.toThrow(),
  ]);
}
