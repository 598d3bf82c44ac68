/** Addresses and networks as strings of bits behind their family, so that being in a network is having its prefix. */
import { isIPv6 } from "node:net";

const IPV4_MAPPED = `6${"0".repeat(80)}${"1".repeat(16)}`;

function ipv4Bits(text: string): string | undefined {
  if (!/^\d{1,3}(\.\d{1,3}){3}$/.test(text)) return undefined;
  const bits = text.split(".").map((part) => Number(part).toString(2).padStart(8, "0"));
  return bits.every((byte) => byte.length === 8) ? bits.join("") : undefined;
}

function groupBits(groups: string): string {
  if (groups === "") return "";
  return groups
    .split(":")
    .map((group) => ipv4Bits(group) ?? parseInt(group, 16).toString(2).padStart(16, "0"))
    .join("");
}

function addressBits(text: string): string | undefined {
  if (!isIPv6(text)) {
    const bits = ipv4Bits(text);
    return bits && `4${bits}`;
  }
  const [head, tail = ""] = text.split("%")[0].split("::").map(groupBits);
  return `6${head}${tail.padStart(128 - head.length, "0")}`;
}

/** Takes `address` or `address/bits`. An IPv4 address in IPv6 form, as dual-stack sockets report it, counts as IPv4. */
export function networkBits(text: string): string | undefined {
  const match = /^([^/]{2,64})(?:\/(\d{1,3}))?$/.exec(text);
  const address = match && addressBits(match[1]);
  if (!address) return undefined;
  const length = match[2] === undefined ? address.length : 1 + Number(match[2]);
  if (length > address.length) return undefined;
  const network = address.slice(0, length);
  return network.startsWith(IPV4_MAPPED) ? `4${network.slice(IPV4_MAPPED.length)}` : network;
}
