/** Protocols and cipher suites, from the names that Java uses to those of Node and OpenSSL. */
import { getCiphers } from "node:tls";

export const listOf = (text: string): string[] => text.match(/[^\s,]+/g) ?? [];

/** Those before TLS 1.2 may be listed, and stay off, as they do in a current Java. */
export function javaProtocols(text: string): string[] {
  const names = listOf(text);
  const isKnown = names.every((name) => /^(SSLv2Hello|SSLv3|TLSv1(\.[123])?)$/.test(name));
  if (isKnown && names.some((name) => /\.[23]$/.test(name))) return names;
  throw new Error("a list of protocols with TLSv1.2 or TLSv1.3 among them");
}

/** TLS 1.3 has suites of its own, which OpenSSL names as Java does. */
export const isForTls13 = (suite: string): boolean => suite.startsWith("TLS_");

/** Undefined for a suite that Node does not offer. */
export function openSslSuite(javaName: string): string | undefined {
  const name = !javaName.includes("_WITH_")
    ? javaName
    : javaName
        .replace(/^(TLS|SSL)_(RSA_)?/, "")
        .replace(/WITH_|CBC_/g, "")
        .replace(/AES_(\d+)/, "AES$1")
        .replace(/(POLY1305)_SHA256/, "$1")
        .replaceAll("_", "-");
  // Node 20 has the DHE suites but does not list them. Each has a twin that it lists.
  const twins = [name, name.replace(/^DHE-RSA-/, ""), name.replace(/^DHE-RSA-/, "ECDHE-RSA-")];
  return twins.some((twin) => getCiphers().includes(twin.toLowerCase())) ? name.toUpperCase() : undefined;
}
