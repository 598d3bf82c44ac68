/**
 * Addresses and networks as strings: the family (4 or 6), then the bits. An address is in a network if it starts with
 * the network's string. Every replica checks ACLs for itself, so what is accepted here, and its meaning, must not change.
 */
import { createRequire } from "node:module";
import { isIPv6 } from "node:net";
import type IpAddr from "ipaddr.js";

const require = createRequire(import.meta.url);
const IPV4_MAPPED = `6${"0".repeat(80)}${"1".repeat(16)}`;

function addressBytes(text: string): number[] | undefined {
  // Loaded on first use, since most trees have no `ip` ACL.
  const ipaddr = require("ipaddr.js") as typeof IpAddr;
  // The library reads `::1.2.3.4` as `::ffff:1.2.3.4`, unless a zero leads it.
  if (isIPv6(text)) return ipaddr.IPv6.parse(text.split("%")[0].replace(/^::(?=\d+\.)/, "0::")).toByteArray();
  // As in ZooKeeper, `010` is ten. The library would take it for octal.
  const decimal = text.replace(/\b(?:00?(?=\d\b)|0(?=\d\d\b))/g, "");
  return ipaddr.IPv4.isValidFourPartDecimal(decimal) ? ipaddr.IPv4.parse(decimal).toByteArray() : undefined;
}

/** Takes `address` or `address/bits`. An IPv4 address in IPv6 form, as dual-stack sockets report it, counts as IPv4. */
export function networkBits(text: string): string | undefined {
  const match = /^([^/]{2,64})(?:\/(\d{1,3}))?$/.exec(text);
  const bytes = match && addressBytes(match[1]);
  if (!bytes) return undefined;
  const bits = bytes.map((byte) => byte.toString(2).padStart(8, "0")).join("");
  const length = Number(match[2] ?? bits.length);
  if (length > bits.length) return undefined;
  const network = (bytes.length === 4 ? "4" : "6") + bits.slice(0, length);
  return network.startsWith(IPV4_MAPPED) ? `4${network.slice(IPV4_MAPPED.length)}` : network;
}
