/** Where copies of the snapshots and the log go: `keeper_server.archive`, and ClickHouse Keeper's `s3_snapshot`. */
import type { SettingsReader } from "./reader.js";
import type { Setting, ValuesOf } from "./settings.js";
import * as parse from "./values.js";

export interface S3Keys {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

export interface S3Target {
  readonly kind: "s3";
  /** Without a slash at its end. */
  readonly bucketUrl: string;
  /** Empty, or ending in a slash. */
  readonly prefix: string;
  readonly region: string | undefined;
  readonly credentials:
    | { readonly from: "nowhere" }
    | { readonly from: "config"; readonly keys: S3Keys }
    | { readonly from: "environment" }
    /** Only if the environment has no keys. They are renewed this long before they expire. */
    | { readonly from: "metadata"; readonly renewalMs: number };
  /** For encryption by the server with the customer's key, in base64. */
  readonly customerKey: string | undefined;
}

export type ArchiveTarget = S3Target | { readonly kind: "folder"; readonly path: string };

export interface ArchiveConfig {
  readonly target: ArchiveTarget;
  readonly keepMs: number;
  /** The most log that is kept from being trimmed because the archive lacks it. */
  readonly maxBacklogBytes: number;
}

export interface ArchiveSettings {
  /** Live. */
  readonly archive: ArchiveConfig | undefined;
  /** Live. */
  readonly s3Snapshot: { readonly target: S3Target; readonly uploadsOnExit: boolean } | undefined;
}

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
/** The hosts that have the bucket's name in front, by ClickHouse's rule. Any other has it first in the path. */
const VIRTUAL_HOST = /^.+\.(s3express[a-z\d-]+|s3|cos|obs|oss|eos)[.-]/;

const setting = <Value>(parser: parse.Parser<Value>, fallback: Value): Setting<Value> => ({
  parse: parser,
  fallback,
  live: true,
});
const unset = <Value>(parser: parse.Parser<Value>): Setting<Value | undefined> =>
  setting(parse.optional(parser), undefined);
/** What goes into an HTTP header. A refusal by `fetch` would quote it. */
const word = parse.matching(/^[!-~]+$/, "one word of ASCII characters");

const S3 = {
  endpoint: unset(parse.text),
  region: unset(word),
  access_key_id: { ...unset(word), secret: true },
  secret_access_key: { ...unset(parse.text), secret: true },
  session_token: { ...unset(word), secret: true },
  use_environment_credentials: unset(parse.flag),
  use_insecure_imds_request: setting(parse.flag, false),
  expiration_window_seconds: setting(parse.atLeast(0), 120),
  no_sign_request: setting(parse.flag, false),
  server_side_encryption_customer_key_base64: {
    ...unset(parse.matching(/^[A-Za-z\d+/]{43}=$/, "32 bytes in base64")),
    secret: true,
  },
};

export const ARCHIVE = {
  ...S3,
  path: unset(parse.path),
  keep: setting(period, 7 * UNIT_MS.d),
  max_backlog_bytes: setting(parse.atLeast(0), 512 * 1024 * 1024),
};

function period(text: string): number {
  const [, count, unit] = /^([1-9]\d{0,8}) ?([smhd])$/.exec(text) ?? [];
  if (count === undefined) throw new Error("a time such as 30m, 12h or 7d");
  return Number(count) * UNIT_MS[unit];
}

export function readArchiveSettings(reader: SettingsReader): ArchiveSettings {
  return { archive: readArchive(reader), s3Snapshot: readS3Snapshot(reader) };
}

function readArchive(reader: SettingsReader): ArchiveSettings["archive"] {
  const section = "keeper_server.archive";
  if (reader.find(section) === undefined) return undefined;
  const values = reader.section(section, ARCHIVE);
  const { path, endpoint } = values;
  if ((path === undefined) === (endpoint === undefined))
    throw reader.fault(section, "needs either a path or an endpoint");
  const s3Names = Object.keys(S3).filter((name) => reader.find(`${section}.${name}`)?.text.trim());
  if (path !== undefined && s3Names.length > 0) reader.warn(section, `has a path, so it ignores ${s3Names.join(", ")}`);
  const target: ArchiveTarget = path === undefined ? s3Target(reader, section, values) : { kind: "folder", path };
  return { target, keepMs: values.keep, maxBacklogBytes: values.max_backlog_bytes };
}

/** As in ClickHouse Keeper, a fault here does not keep the server from starting. */
function readS3Snapshot(reader: SettingsReader): ArchiveSettings["s3Snapshot"] {
  const section = "keeper_server.s3_snapshot";
  if (reader.find(section) === undefined) return undefined;
  try {
    const onExit = reader.section("keeper_server", { upload_snapshot_on_exit: setting(parse.flag, false) });
    const target = s3Target(reader, section, reader.section(section, S3));
    return { target, uploadsOnExit: onExit.upload_snapshot_on_exit };
  } catch (error) {
    reader.warnings.push(`No snapshot is uploaded to S3: ${(error as Error).message}`);
    return undefined;
  }
}

function s3Target(reader: SettingsReader, section: string, values: ValuesOf<typeof S3>): S3Target {
  return {
    kind: "s3",
    ...bucketOf(reader, `${section}.endpoint`, values),
    region: values.region,
    credentials: credentialsOf(reader, section, values),
    customerKey: values.server_side_encryption_customer_key_base64,
  };
}

/** No message quotes the endpoint, which may have a password in it. */
function bucketOf(
  reader: SettingsReader,
  name: string,
  { endpoint = "", region }: ValuesOf<typeof S3>,
): Pick<S3Target, "bucketUrl" | "prefix"> {
  const text = endpoint
    .replace(/\{(\w+)\}/g, (_: string, macro: string) => {
      const value = reader.section("macros", { [macro]: unset(parse.text) })[macro];
      if (value === undefined) throw reader.fault(name, `uses {${macro}}, which macros does not define`);
      return value;
    })
    .replace(/^s3:\/\/([^/]+)/, `https://$1.s3${region === undefined ? "" : `.${region}`}.amazonaws.com`);
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username + url.password + url.search + url.hash !== "") {
    throw reader.fault(name, "must be a URL such as https://host/bucket/prefix/, with no login or query");
  }
  if (!/^[\w./=-]*$/.test(url.pathname))
    throw reader.fault(name, "may have only letters, digits and _ . = - in its path");
  const parts = url.pathname.split("/").filter((part) => part !== "");
  const bucket = parts.splice(0, VIRTUAL_HOST.test(url.hostname) ? 0 : 1);
  if (bucket.length === 0 && !VIRTUAL_HOST.test(url.hostname)) throw reader.fault(name, "names no bucket");
  return { bucketUrl: [url.origin, ...bucket].join("/"), prefix: parts.map((part) => `${part}/`).join("") };
}

function credentialsOf(reader: SettingsReader, section: string, values: ValuesOf<typeof S3>): S3Target["credentials"] {
  const { access_key_id: accessKeyId, secret_access_key: secretAccessKey, session_token: sessionToken } = values;
  if (values.no_sign_request) return { from: "nowhere" };
  if (accessKeyId !== undefined && secretAccessKey !== undefined) {
    return { from: "config", keys: { accessKeyId, secretAccessKey, sessionToken } };
  }
  if ((accessKeyId ?? secretAccessKey ?? sessionToken) !== undefined) {
    throw reader.fault(section, "needs both access_key_id and secret_access_key, or neither");
  }
  if (values.use_environment_credentials === false) return { from: "nowhere" };
  const asksForMetadata = values.use_environment_credentials ?? values.use_insecure_imds_request;
  return asksForMetadata
    ? { from: "metadata", renewalMs: values.expiration_window_seconds * 1000 }
    : { from: "environment" };
}
