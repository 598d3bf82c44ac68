/** From `<openSSL>` sections to the options of one end of a TLS connection. */
import { createSecureContext, type SecureContextOptions } from "node:tls";
import type { KeyPair, OpenSslSection } from "./credentials.js";
import { isForTls13, openSslSuite } from "./java-names.js";

export function acceptingContext(
  section: OpenSslSection,
  { certificate: cert, key }: KeyPair,
  ca: SecureContextOptions["ca"],
  crl = section.revocationLists(),
): SecureContextOptions {
  const { preferServerCiphers: honorCipherOrder, cipherSuites } = section.values;
  // Java needs no parameters for these suites.
  const dhparam = section.dhParameters() ?? (cipherSuites?.some((name) => name.includes("_DHE_")) ? "auto" : undefined);
  return checked(section, { cert, key, ca, crl, honorCipherOrder, dhparam, ...negotiation(section) });
}

/** What `section` leaves out is taken from `accepting`, and a version that either turns off is off. */
export function callingContext(
  section: OpenSslSection,
  accepting: OpenSslSection,
  { certificate: cert, key }: KeyPair,
  ca: Buffer,
  crl: string[] | undefined,
): SecureContextOptions {
  return checked(section, { cert, key, ca, crl, ...negotiation(section, accepting) });
}

function negotiation(
  ...sections: OpenSslSection[]
): Pick<SecureContextOptions, "ciphers" | "minVersion" | "maxVersion"> {
  const chooser = sections.find(({ values }) => (values.cipherList ?? values.cipherSuites) !== undefined);
  const suites = chooser && suitesOf(chooser);
  const allows = (version: "2" | "3"): boolean =>
    // In Java a list of suites also turns off each version for which it has none.
    (suites?.some((suite) => isForTls13(suite) === (version === "3")) ?? true) &&
    sections.every(
      ({ values }) =>
        !values.disableProtocols.includes(`tlsv1_${version}`) &&
        !(values.requireTLSv1_3 && version === "2") &&
        (values.enabledProtocols?.includes(`TLSv1.${version}`) ?? true),
    );
  const [with12, with13] = [allows("2"), allows("3")];
  if (!with12 && !with13) {
    if (chooser && suites) throw chooser.fault("cipherSuites", "has no suite for the protocols that are enabled");
    throw sections[0].fault("disableProtocols", "leaves neither TLS 1.2 nor TLS 1.3");
  }
  return {
    ciphers: suites?.join(":") ?? chooser?.values.cipherList,
    minVersion: with12 ? "TLSv1.2" : "TLSv1.3",
    maxVersion: with13 ? "TLSv1.3" : "TLSv1.2",
  };
}

function suitesOf(section: OpenSslSection): string[] | undefined {
  const { cipherSuites } = section.values;
  if (cipherSuites === undefined) return undefined;
  const suites = cipherSuites.flatMap((name) => openSslSuite(name) ?? []);
  if (suites.length === 0) throw section.fault("cipherSuites", "names no suite that is available");
  const missing = cipherSuites.filter((name) => openSslSuite(name) === undefined && !name.endsWith("_SCSV"));
  if (missing.length > 0) section.warn("cipherSuites", `names suites that are not available: ${missing.join(", ")}`);
  return suites;
}

/** OpenSSL refuses a short key or a weak signature only when it loads them, which must not be at a connection. */
function checked(section: OpenSslSection, options: SecureContextOptions): SecureContextOptions {
  try {
    createSecureContext(options);
    return options;
  } catch (error) {
    const { message, reason = message } = error as Error & { reason?: string };
    if (message.includes("cipher")) throw section.fault("cipherList", "selects no cipher");
    throw section.fault(
      /\bDH\b/i.test(message) ? "dhParamsFile" : section.certificateSetting,
      `is refused by OpenSSL: ${reason}`,
    );
  }
}
