import type { S3Keys, S3Target } from "../../../config/archive.js";

const METADATA_SERVICE = "http://169.254.169.254";
const METADATA_TIMEOUT_MS = 2000;

/** Finds the keys to sign with. The libraries look for none by themselves. */
export class S3Credentials {
  readonly #source: S3Target["credentials"];
  readonly #env: Readonly<NodeJS.ProcessEnv>;
  #issued: { readonly keys: S3Keys; readonly expiresAtMs: number } | undefined;

  constructor(source: S3Target["credentials"], env: Readonly<NodeJS.ProcessEnv>) {
    this.#source = source;
    this.#env = env;
  }

  /** Undefined if requests go unsigned. */
  async keys(): Promise<S3Keys | undefined> {
    const source = this.#source;
    if (source.from === "nowhere") return undefined;
    if (source.from === "config") return source.keys;
    const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret, AWS_SESSION_TOKEN: token } = this.#env;
    if (id && secret) return checked(id, secret, token, "the environment");
    if (source.from === "environment" || /^true$/i.test(this.#env.AWS_EC2_METADATA_DISABLED ?? "")) {
      throw new Error(
        "there are no credentials. Set access_key_id and secret_access_key, or AWS_ACCESS_KEY_ID and " +
          "AWS_SECRET_ACCESS_KEY, or use_environment_credentials for an EC2 instance's role",
      );
    }
    if (this.#issued && Date.now() < this.#issued.expiresAtMs - source.renewalMs) return this.#issued.keys;
    try {
      this.#issued = await this.#askMetadataService();
    } catch (error) {
      if (!this.#issued || Date.now() >= this.#issued.expiresAtMs) {
        throw new Error("the instance metadata service gives no credentials", { cause: error });
      }
    }
    return this.#issued.keys;
  }

  /** By version 2 of EC2's protocol: a token, then the role's name, then its keys. */
  async #askMetadataService(): Promise<{ keys: S3Keys; expiresAtMs: number }> {
    const service = this.#env.AWS_EC2_METADATA_SERVICE_ENDPOINT || METADATA_SERVICE;
    const ask = async (method: string, path: string, headers: Record<string, string>): Promise<string> => {
      const signal = AbortSignal.timeout(METADATA_TIMEOUT_MS);
      const response = await fetch(new URL(path, service), { method, headers, signal, redirect: "error" });
      const text = await response.text();
      if (!response.ok) throw new Error(`status ${response.status} for ${path}`);
      return text.trim();
    };
    const token = await ask("PUT", "/latest/api/token", { "x-aws-ec2-metadata-token-ttl-seconds": "60" });
    const headers = { "x-aws-ec2-metadata-token": token };
    const roles = "/latest/meta-data/iam/security-credentials/";
    const [role] = (await ask("GET", roles, headers)).split("\n");
    const answer = parseQuietly(await ask("GET", roles + role, headers));
    const keys = checked(answer?.AccessKeyId, answer?.SecretAccessKey, answer?.Token, "its answer");
    return { keys, expiresAtMs: Date.parse(String(answer?.Expiration)) || 0 };
  }
}

/** The parser's own error would quote the text. */
function parseQuietly(json: string): Record<string, unknown> | undefined {
  try {
    return JSON.parse(json) as Record<string, unknown>;
  } catch {
    return undefined;
  }
}

/** `fetch` would refuse a bad header too, but quote it. */
function checked(id: unknown, secret: unknown, token: unknown, where: string): S3Keys {
  const [accessKeyId, secretAccessKey, sessionToken] = [id, secret, token].map((value) =>
    typeof value === "string" ? value.trim() : "",
  );
  if (!accessKeyId || !secretAccessKey || !/^[!-~]*$/.test(accessKeyId + sessionToken)) {
    throw new Error(`the keys in ${where} are malformed`);
  }
  return { accessKeyId, secretAccessKey, sessionToken: sessionToken || undefined };
}
