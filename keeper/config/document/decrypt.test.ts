import { expect, test } from "vitest";
import { interpret } from "../load.js";
import { printMerged } from "../print.js";
import { openSettings } from "../open.js";
import { ConfigFolder, keeperXml, loadFiles, loadXml } from "../testing/files.js";

// Both were sealed by OpenSSL. The second has key id 300, which takes two bytes, and a nonce.
const SHORT = "9622000000070000000000D97F13733E6BC3F7244DFAF51170238376900CEB18FDD7";
const LONG = "973000000008000000AC02017477656C7665206279746573361CFCCEEF5FDAFC898F055CD60E5E3F866E36FCC7B2E9C6";
const CODECS = `<encryption_codecs>
  <aes_128_gcm_siv><key>sixteen byte key</key></aes_128_gcm_siv>
  <aes_256_gcm_siv>
    <key_hex id="1">${"cd".repeat(32)}</key_hex><key_hex id="300" from_env="KEY"/><current_key_id>1</current_key_id>
  </aes_256_gcm_siv>
</encryption_codecs>`;
const env = { KEY: "ab".repeat(32) };
const encrypted = (bits: number, value: string, name = "client_password") =>
  `<${name} encrypted_by="AES_${bits}_GCM_SIV">${value}</${name}>`;

test.each([
  [128, SHORT, "hunter2"],
  [256, LONG, "hünter2"],
])("AES-%i opens, and neither value nor key is printed", (bits, value, password) => {
  const { source } = new ConfigFolder({ "k.xml": keeperXml({ top: CODECS, server: encrypted(bits, value) }) }, { env });
  const reader = openSettings(source.file, source);
  const { config, warnings } = interpret(reader);
  expect([password, value].map((text) => config.clientPassword?.matches(Buffer.from(text)))).toEqual([true, false]);
  expect(warnings).toEqual([]);
  expect(printMerged(reader)).not.toMatch(/nter2|sixteen|abab|cdcd/);
});

test("an included value is opened too, and an override is plain", () => {
  const files = {
    "k.xml": keeperXml({ top: `${CODECS}<include_from>$DIR/p.xml</include_from><client_password incl="p"/>` }),
    "p.xml": `<clickhouse>${encrypted(128, SHORT, "p")}</clickhouse>`,
  };
  const admits = (password: string, overrides: string[]) =>
    loadFiles(files, { overrides }).config.clientPassword?.matches(Buffer.from(password));
  expect([admits("hunter2", []), admits("plain", ["--client_password=plain"])]).toEqual([true, true]);
});

test.each([
  [encrypted(192, SHORT), env, "encrypted_by must be AES_128_GCM_SIV or AES_256_GCM_SIV"],
  [encrypted(256, SHORT), env, "it is not a whole AES_256_GCM_SIV value"],
  [encrypted(128, "hunter2"), env, "it is not a whole AES_128_GCM_SIV value"],
  [encrypted(256, LONG.replace("AC02", "AD02")), env, "key 301 of encryption_codecs.aes_256_gcm_siv is missing"],
  [encrypted(256, LONG), {}, "has no value: the environment variable KEY is not set"],
  [encrypted(256, LONG), { KEY: "abab" }, "must be 32 bytes"],
  [encrypted(256, LONG), { KEY: "abac".repeat(16) }, "was not encrypted with key 300"],
  [encrypted(128, SHORT, "enable_ipv6"), env, "enable_ipv6 must be true or false"],
])("a fault is named, and no secret: %#", (server, env, fault) => {
  const load = () => loadXml({ top: CODECS, server }, { env });
  expect(load).toThrow(fault);
  expect(load).not.toThrow(/nter2|sixteen|abab|abac/);
});

test("a value that is cut or changed anywhere is refused, or still right", () => {
  const folder = new ConfigFolder({ "k.xml": "" }, { env });
  const outcomes = new Set<unknown>();
  for (let at = 0; at < LONG.length; at += 2) {
    for (const value of [LONG.slice(0, at), `${LONG.slice(0, at)}FF${LONG.slice(at + 2)}`]) {
      folder.write({ "k.xml": keeperXml({ top: CODECS, server: encrypted(256, value) }) });
      try {
        outcomes.add(folder.load().config.clientPassword?.matches(Buffer.from("hünter2")));
      } catch (error) {
        outcomes.add(/cannot be decrypted: (it is|key \d)/.test((error as Error).message));
      }
    }
  }
  expect([...outcomes]).toEqual([true]);
});
