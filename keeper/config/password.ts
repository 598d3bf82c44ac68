import { createHash, timingSafeEqual } from "node:crypto";
import { PASSWORD_BYTES } from "../protocol/codes.js";
import type { SettingsReader } from "./reader.js";
import type { Values } from "./settings.js";
import type { ClientPassword } from "./types.js";

const hash = (algorithm: string, bytes: Buffer): Buffer => createHash(algorithm).update(bytes).digest();
const sha256 = (bytes: Buffer): Buffer => hash("sha256", bytes);
const doubleSha1 = (bytes: Buffer): Buffer => hash("sha1", hash("sha1", bytes));

export function readClientPassword(reader: SettingsReader, { top, server }: Values): ClientPassword | undefined {
  const names = ["client_password", "client_password_sha256_hex", "client_password_double_sha1_hex"] as const;
  const [given, second] = names.flatMap((name) => [
    ...(server[name] === undefined ? [] : [{ name, path: `keeper_server.${name}`, text: server[name] }]),
    ...(top[name] === undefined ? [] : [{ name, path: name, text: top[name] }]),
  ]);
  if (given === undefined) return undefined;
  if (second !== undefined) throw reader.fault(second.path, `is set beside ${given.path}; keep one of them`);
  if (given.name !== "client_password") {
    return matcher(given.name === "client_password_sha256_hex" ? sha256 : doubleSha1, Buffer.from(given.text, "hex"));
  }
  const trimmed = Buffer.from(given.text.trim());
  if (trimmed.length > PASSWORD_BYTES) throw reader.fault(given.path, `must be at most ${PASSWORD_BYTES} bytes long`);
  if (trimmed.length === 0) {
    reader.warnings.push(`SECURITY: ${given.path} is empty, so it admits every client that sends no password`);
  }
  // White space around it may be the file's layout. But a ClickHouse server given the same text sends all of it.
  const forms = [trimmed, Buffer.from(given.text)].map((form) => matcher(sha256, sha256(form)));
  return { matches: (password) => forms.some((form) => form.matches(password)) };
}

/** Clients pad the password with zeros. A configured hash may have been taken with the padding or without. */
function matcher(digest: (bytes: Buffer) => Buffer, expected: Buffer): ClientPassword {
  return {
    matches(password: Buffer): boolean {
      const bare = password.subarray(0, password.findLastIndex((byte) => byte !== 0) + 1);
      return timingSafeEqual(digest(bare), expected) || timingSafeEqual(digest(password), expected);
    },
  };
}
