/** TLS for clients (`ssl.*`) and between servers (`ssl.quorum.*`). */
import { configError } from "../document/element.js";
import { fault, withoutPrefix, type Property } from "./properties.js";
import type { Translation } from "./translation.js";

const RAFT = "keeper_server.raft_configuration";
const X509_PROVIDER = "org.apache.zookeeper.server.auth.X509AuthenticationProvider";
const VERIFICATION_MODES = new Map([
  ["none", "none"],
  ["want", "relaxed"],
  ["need", "strict"],
  ["", "strict"],
]);
const STORES = ["keyStore", "trustStore"] as const;
/** What may follow either prefix. */
const KEYS = [
  ...STORES.flatMap((store) => ["location", "password", "passwordPath", "type"].map((part) => `${store}.${part}`)),
  ...["protocol", "enabledProtocols", "ciphersuites", "clientAuth", "crl", "ocsp", "context.supplier.class"],
  ...["hostnameVerification", "clientHostnameVerification", "handshakeDetectionTimeoutMillis", "sslProvider"],
  "allowReverseDnsLookup",
];

interface Side {
  readonly prefix: string;
  readonly section: string;
}

const CLIENTS: Side = { prefix: "ssl.", section: "openSSL.server" };
const PEERS: Side = { prefix: "ssl.quorum.", section: "openSSL.peer" };

export function translateTls(zoo: Translation): void {
  const isFipsMode = zoo.flag("fips-mode") ?? true;
  translateClients(zoo);
  if (!zoo.standalone) translatePeers(zoo, isFipsMode);
  // The keys of a side that is off guard nothing. Changed stores are always taken up.
  const keys = [CLIENTS, PEERS].flatMap(({ prefix }) => KEYS.map((key) => prefix + key));
  for (const key of [...keys, "sslQuorum", "portUnification", "sslQuorumReloadCertFiles", "client.certReload"]) {
    zoo.properties.take(key);
  }
  // ZooKeeper needs Netty for TLS. Keeper has one kind of socket for both.
  zoo.properties.take("serverCnxnFactory");
  for (const { key, value } of zoo.properties.untaken()) {
    if (value === X509_PROVIDER) zoo.properties.take(withoutPrefix(key));
  }
}

function translateClients(zoo: Translation): void {
  const isUnified = unifies(zoo, "client.portUnification", CLIENTS);
  const hasSecurePort = zoo.get("keeper_server.tcp_port_secure") !== undefined;
  const [address, superUser, provider] = [
    "secureClientPortAddress",
    "X509AuthenticationProvider.superUser",
    "ssl.authProvider",
  ].map((key) => given(zoo, key));
  if (!isUnified && !hasSecurePort) return;
  if (provider && provider.value !== "x509")
    throw fault(provider, "can only be x509, since Keeper runs no Java classes");
  if (isUnified) zoo.set("keeper_server.tcp_port_unification", true, "client.portUnification");
  // It does not follow clientPortAddress, which often keeps just the plain port on loopback.
  if (hasSecurePort) zoo.set("keeper_server.tcp_port_secure_listen_host", address?.value ?? "0.0.0.0", address);
  zoo.set("keeper_server.x509_super_user", superUser?.value, superUser);

  const mode = verificationMode(zoo, CLIENTS);
  zoo.set(`${CLIENTS.section}.verificationMode`, mode, "ssl.clientAuth");
  translateSide(zoo, CLIENTS, mode === "strict");
  const checksNames = zoo.flag("ssl.clientHostnameVerification") && zoo.flag("ssl.hostnameVerification") !== false;
  if (checksNames)
    refuse(zoo, "ssl.clientHostnameVerification", "cannot be honoured: the names of clients are not checked");
}

function translatePeers(zoo: Translation, isFipsMode: boolean): void {
  const [isSecure, isUnified] = [zoo.flag("sslQuorum") ?? false, unifies(zoo, "portUnification", PEERS)];
  if (!isSecure && !isUnified) return;
  zoo.set(`${RAFT}.secure`, isSecure, "sslQuorum");
  zoo.set(`${RAFT}.port_unification`, isUnified, "portUnification");
  translateSide(zoo, PEERS, true);
  const clientAuth = given(zoo, "ssl.quorum.clientAuth");
  if (clientAuth && verificationMode(zoo, PEERS) !== "strict") {
    zoo.warn(clientAuth, "is not followed: a server that calls another always shows its certificate");
  }

  // In FIPS mode, its default, ZooKeeper 3.9 checks no name, so a working site may have certificates that name no host.
  const asked = zoo.flag("ssl.quorum.hostnameVerification");
  const checksCallees = asked ?? !isFipsMode;
  zoo.set(`${RAFT}.verify_server_names`, checksCallees);
  zoo.set(`${RAFT}.verify_client_names`, checksCallees && (zoo.flag("ssl.quorum.clientHostnameVerification") ?? true));
  zoo.set(`${RAFT}.reverse_lookups`, zoo.flag("ssl.quorum.allowReverseDnsLookup"));
  if (asked === undefined && !checksCallees) {
    zoo.warnings.push(
      "SECURITY: the names in peers' certificates are not checked, as in ZooKeeper 3.9. If each names its server's " +
        "host, set ssl.quorum.hostnameVerification=true",
    );
  }
}

/** ZooKeeper starts with such a port and no key store, and serves those who come without TLS. */
function unifies(zoo: Translation, key: string, side: Side): boolean {
  const property = zoo.properties.take(key);
  if (!zoo.flag(key) || property === undefined) return false;
  if (given(zoo, `${side.prefix}keyStore.location`) ?? isSetDirectly(zoo, side, "certificateFile")) return true;
  zoo.warn(property, `has no effect without ${side.prefix}keyStore.location`);
  return false;
}

function verificationMode(zoo: Translation, { prefix }: Side): string | undefined {
  const property = zoo.properties.take(`${prefix}clientAuth`);
  const mode = VERIFICATION_MODES.get(property?.value.toLowerCase() ?? "");
  if (mode === undefined && property) throw fault(property, "must be none, want or need");
  return mode;
}

function translateSide(zoo: Translation, side: Side, needsTrust: boolean): void {
  const { prefix, section } = side;
  if (given(zoo, `${prefix}context.supplier.class`)) {
    refuse(
      zoo,
      `${prefix}context.supplier.class`,
      `cannot be honoured, since Keeper runs no Java classes; use ${prefix}keyStore.location`,
    );
  }
  if (!translateStore(zoo, side, "keyStore") && !isSetDirectly(zoo, side, "certificateFile")) {
    throw configError(zoo.file, `${prefix}keyStore.location is missing, and TLS needs it`);
  }
  if (!translateStore(zoo, side, "trustStore") && !isSetDirectly(zoo, side, "caConfig") && needsTrust) {
    throw configError(
      zoo.file,
      `${prefix}trustStore.location is missing, and certificates are required. Java's own cacerts counts only if it is named there`,
    );
  }

  if (zoo.flag(`${prefix}ocsp`)) {
    refuse(
      zoo,
      `${prefix}ocsp`,
      `cannot be honoured: Keeper asks no OCSP responder. Turn it off, and set keeper.${section}.revocationListFile`,
    );
  }
  if (zoo.flag(`${prefix}crl`) && !isSetDirectly(zoo, side, "revocationListFile")) {
    refuse(
      zoo,
      `${prefix}crl`,
      `needs keeper.${section}.revocationListFile, a file that you keep up to date: Keeper downloads no list`,
    );
  }

  const [suites, enabled, protocol] = ["ciphersuites", "enabledProtocols", "protocol"].map((key) =>
    given(zoo, prefix + key),
  );
  zoo.set(`${section}.cipherSuites`, suites?.value, suites);
  // For clients `protocol` is the only version, and for peers the highest. Unset, it means TLS 1.2 to ZooKeeper 3.8
  // and 1.3 to 3.9, so both are on.
  const isOnlyVersion = protocol?.value !== "TLS" && (side === CLIENTS || protocol?.value !== "TLSv1.3");
  const versions = enabled ?? (isOnlyVersion ? protocol : undefined);
  zoo.set(`${section}.enabledProtocols`, versions?.value, versions);
}

/** Returns whether there is such a store. */
function translateStore(zoo: Translation, { prefix, section }: Side, store: (typeof STORES)[number]): boolean {
  const parts = ["location", "password", "type", "passwordPath"].map((part) => given(zoo, `${prefix}${store}.${part}`));
  // Without a trust store of its own, ZooKeeper has Java's.
  const isJavas = parts[0] === undefined && store === "trustStore";
  const ofJava = (suffix: string): Property | undefined => zoo.properties.takeJava(`javax.net.ssl.trustStore${suffix}`);
  const [location, password, type, passwordFile]: (Property | undefined)[] = isJavas
    ? ["", "Password", "Type"].map(ofJava)
    : parts;
  if (location === undefined) return false;
  if (type ? !/^(JKS|PKCS12|PEM)$/i.test(type.value) : /\.bcfks$/i.test(location.value)) {
    throw fault(type ?? location, "must be JKS, PKCS12 or PEM; convert a BCFKS store with keytool -importkeystore");
  }
  zoo.set(`${section}.${store}File`, location.value, location);
  zoo.set(`${section}.${store}Password`, password?.value, password);
  zoo.set(`${section}.${store}PasswordFile`, passwordFile?.value, passwordFile);
  return true;
}

/** An empty value counts as none. */
function given(zoo: Translation, key: string): Property | undefined {
  const property = zoo.properties.take(key);
  return property?.value ? property : undefined;
}

function isSetDirectly(zoo: Translation, { section }: Side, name: string): boolean {
  return Boolean(zoo.properties.peek(`keeper.${section}.${name}`)?.value);
}

function refuse(zoo: Translation, key: string, problem: string): never {
  throw fault(zoo.properties.peek(key) ?? { key, value: "", origin: zoo.file }, problem);
}
