import { resolve } from "node:path";
import type { ConnectionFlags } from "./connection-options.js";
import { openSettings } from "../config/open.js";
import type { Setting } from "../config/settings.js";
import { flag, host, optional, type Parser, port, text } from "../config/values.js";
import { formatAddress } from "../platform/net/address.js";

const ZOOKEEPER_PORT = 2181;
const WILDCARDS = ["0.0.0.0", "::"];

const setting = <Value>(parse: Parser<Value>, secret = false): Setting<Value | undefined> => ({
  parse: optional(parse),
  fallback: undefined,
  secret,
});

/** What a ClickHouse file's `<zookeeper>` says about reaching the servers, or else where a Keeper's own file has it listen. */
export function flagsFromConfig(
  file: string,
  given: Pick<ConnectionFlags, "port" | "secure">,
): Partial<ConnectionFlags> {
  const reader = openSettings(resolve(file), { file, overrides: [], env: process.env });
  const nodes = (reader.find("zookeeper")?.children ?? [])
    .filter(({ name }) => name.startsWith("node"))
    .map((node) =>
      reader.section("zookeeper.node", { host: setting(host), port: setting(port), secure: setting(flag) }, node),
    );
  const own = reader.section("keeper_server", { tcp_port: setting(port), tcp_port_secure: setting(port) });
  if (nodes.length === 0) {
    const secure = given.secure === true || own.tcp_port === undefined;
    const ownPort = secure ? own.tcp_port_secure : own.tcp_port;
    if (ownPort === undefined) throw new Error(`${file} has neither <zookeeper> nodes nor a Keeper's client port`);
    const address = reader.repeated("listen_host", host).find((candidate) => !WILDCARDS.includes(candidate));
    nodes.push({ host: address, port: ownPort, secure });
  }

  const secure = given.secure === true || nodes.some((node) => node.secure);
  const path = setting(text);
  const files = secure
    ? reader.section("openSSL.client", { caConfig: path, certificateFile: path, privateKeyFile: path })
    : undefined;
  const addresses = nodes.map((node) => ({
    host: node.host ?? "localhost",
    port: given.port ?? node.port ?? ZOOKEEPER_PORT,
  }));
  return {
    ...reader.section("zookeeper", { identity: setting(text, true), password: setting(text, true) }),
    host: addresses.map((address) => formatAddress(address.host, address.port)).join(","),
    port: addresses[0].port,
    secure,
    tlsCaFile: files?.caConfig,
    tlsCertFile: files?.certificateFile,
    tlsKeyFile: files?.privateKeyFile,
  };
}
