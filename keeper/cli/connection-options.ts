/** The flags with which the tools reach a server. They follow ClickHouse's keeper-client. */
import { readFileSync } from "node:fs";
import { type ConnectionOptions, createSecureContext } from "node:tls";
import { type Command, Option } from "commander";
import type { SaslCredentials } from "../client/sasl.js";
import { findServers } from "../client/servers.js";
import { type Address, describeSocketError } from "../client/socket.js";
import { readTextFile } from "../config/document/text.js";
import type { Servers } from "../tools/status/ask.js";
import type { Target } from "../tools/target.js";
import { numberBetween, wholeNumberBetween } from "./number-options.js";

/** ClickHouse Keeper's, then ZooKeeper's, which is also that of a Keeper without a configuration file. */
const USUAL_PORTS = [9181, 2181];
const USUAL_SECURE_PORTS = [9281, 2281];
const seconds = numberBetween(0.01, 86_400);

export interface ServerFlags {
  readonly host?: string;
  readonly port?: number;
  readonly operationTimeout: number;
  readonly secure?: boolean;
  readonly tlsCertFile?: string;
  readonly tlsKeyFile?: string;
  readonly tlsCaFile?: string;
  readonly acceptInvalidCertificate?: boolean;
}

export interface ConnectionFlags extends ServerFlags {
  readonly connectionTimeout: number;
  readonly sessionTimeout: number;
  readonly identity?: string;
  readonly password?: string;
  readonly saslUser?: string;
  readonly saslPassword?: string;
  readonly saslPasswordFile?: string;
  readonly useXid64?: boolean;
}

/** For a tool that needs no session. */
export function withServerOptions(command: Command): Command {
  return command
    .helpOption("--help", "show this help")
    .option("-h, --host <hosts>", "host[:port], or several with commas (default: localhost)")
    .option(
      "-p, --port <port>",
      `for hosts without one (default: ${USUAL_PORTS.join(", else ")}; with TLS ${USUAL_SECURE_PORTS.join(", else ")})`,
      wholeNumberBetween(1, 65_535),
    )
    .option("--operation-timeout <seconds>", "of silence from the server before giving up", seconds, 10)
    .option("-s, --secure", "use TLS; each of the next four implies it")
    .option("--tls-ca-file <file>", "the authority to trust instead of the public ones")
    .option("--tls-cert-file <file>", "this client's certificate")
    .option("--tls-key-file <file>", "its key")
    .option("--accept-invalid-certificate", "do not verify the server");
}

export function identityOption(): Option {
  return new Option("--identity <user:password>", "for digest ACLs").env("KEEPER_IDENTITY");
}

export function withConnectionOptions(command: Command): Command {
  return withServerOptions(command)
    .option("--connection-timeout <seconds>", "to get a session", seconds, 10)
    .option("--session-timeout <seconds>", "to ask the server for", seconds, 10)
    .addOption(identityOption())
    .addOption(new Option("--password <secret>", "the server's client_password").env("KEEPER_PASSWORD"))
    .addOption(new Option("--sasl-user <name>", "log in with SASL DIGEST-MD5").env("KEEPER_SASL_USER"))
    .addOption(new Option("--sasl-password <secret>", "that user's password").env("KEEPER_SASL_PASSWORD"))
    .option("--sasl-password-file <file>", "take that password from the first line of a file")
    .option("--use-xid-64", "use 64-bit request numbers");
}

function tlsOf(flags: ServerFlags): ConnectionOptions | undefined {
  const { secure, tlsCaFile, tlsCertFile, tlsKeyFile, acceptInvalidCertificate } = flags;
  if (!secure && !tlsCaFile && !tlsCertFile && !tlsKeyFile && !acceptInvalidCertificate) return undefined;
  if (!tlsCertFile !== !tlsKeyFile) throw new Error("--tls-cert-file and --tls-key-file go together");
  try {
    const [ca, cert, key] = [tlsCaFile, tlsCertFile, tlsKeyFile].map((file) => file && readFileSync(file));
    return { secureContext: createSecureContext({ ca, cert, key }), rejectUnauthorized: !acceptInvalidCertificate };
  } catch (cause) {
    throw new Error(`Cannot use the TLS files: ${describeSocketError(cause as Error)}`, { cause });
  }
}

function saslOf({
  saslUser: username,
  saslPassword,
  saslPasswordFile: file,
}: ConnectionFlags): SaslCredentials | undefined {
  const password = file === undefined ? saslPassword : readTextFile(file).split("\n", 1)[0];
  if (username && password !== undefined) return { username, password };
  if (!username && !password) return undefined;
  throw new Error("--sasl-user goes together with --sasl-password, --sasl-password-file or KEEPER_SASL_PASSWORD");
}

function addressesOf(flags: ServerFlags, isSecure: boolean, timeoutMs: number): Promise<Address[]> {
  const ports = flags.port ? [flags.port] : isSecure ? USUAL_SECURE_PORTS : USUAL_PORTS;
  return findServers(flags.host ?? "localhost", ports, timeoutMs);
}

export async function serversOf(flags: ServerFlags): Promise<Servers> {
  const tls = tlsOf(flags);
  const timeoutMs = Math.round(flags.operationTimeout * 1000);
  return { servers: await addressesOf(flags, tls !== undefined, timeoutMs), options: { tls, timeoutMs } };
}

export async function targetOf(flags: ConnectionFlags): Promise<Target> {
  if (flags.identity && !flags.identity.includes(":")) throw new Error("The identity must be user:password");
  const tls = tlsOf(flags);
  const sasl = saslOf(flags);
  const connectTimeoutMs = Math.round(flags.connectionTimeout * 1000);
  return {
    servers: await addressesOf(flags, tls !== undefined, connectTimeoutMs),
    options: {
      tls,
      connectTimeoutMs,
      sessionTimeoutMs: Math.round(flags.sessionTimeout * 1000),
      operationTimeoutMs: Math.round(flags.operationTimeout * 1000),
      identity: flags.identity || undefined,
      password: flags.password,
      sasl,
      xid64: flags.useXid64,
    },
  };
}
