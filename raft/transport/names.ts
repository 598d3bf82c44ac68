/** Whether a peer's certificate is for the host that the peer is taken to be. */
import type { X509Certificate } from "node:crypto";
import { isIP } from "node:net";

export function bearsName(certificate: X509Certificate, name: string): boolean {
  if (isIP(name) !== 0 && certificate.checkIP(name.replace(/%.*/, "")) !== undefined) return true;
  // This also finds an address in the common name, which counts only where there are no alternative names.
  const subject = certificate.subjectAltName === undefined ? "default" : "never";
  return certificate.checkHost(name.replace(/\.$/, ""), { subject }) !== undefined;
}

export interface Resolver {
  addressesOf(host: string): Promise<string[]>;
  /** Undefined if the address has no name. */
  nameOf(ip: string): Promise<string | undefined>;
}

/**
 * The name under which the certificate is good for `host`. As in ZooKeeper, that may also be one of the host's addresses,
 * or the name that a reverse lookup gives for one. Rejects if there is none.
 */
export async function nameIn(certificate: X509Certificate, host: string, resolver: Resolver): Promise<string> {
  if (bearsName(certificate, host)) return host;
  const addresses = isIP(host) ? [host] : await resolver.addressesOf(host).catch(() => []);
  const address = addresses.find((ip) => bearsName(certificate, ip));
  if (address !== undefined) return address;
  for (const ip of addresses) {
    const name = await resolver.nameOf(ip);
    if (name !== undefined && bearsName(certificate, name)) return name;
  }
  const names = (certificate.subjectAltName ?? certificate.subject).slice(0, 200).replace(/[^ -~]/g, " ");
  throw new Error(`its certificate is not for ${host}, but for ${names}`);
}
