import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";
import { outputOf, Program } from "./run.js";

export const REALM = "KEEPER.TEST";

/** MIT's KDC on loopback. Each keytab gets the principals that are listed for it. The caller kills `program`. */
export async function startKdc(dir: string, port: number, keytabs: Record<string, string[]>) {
  mkdirSync(dir, { recursive: true });
  const configFile = join(dir, "krb5.conf");
  // Clients use TCP. The KDC insists on UDP too, and on 127.0.0.1 the port pool holds that number.
  const address = `127.0.0.1:${port}`;
  writeFileSync(
    configFile,
    `[libdefaults]
  default_realm = ${REALM}
  dns_lookup_kdc = false
  dns_lookup_realm = false
  dns_canonicalize_hostname = false
  udp_preference_limit = 1
[realms]
  ${REALM} = {
    kdc = ${address}
    kdc_listen = 127.0.0.2:${port}
    kdc_tcp_listen = ${address}
    database_name = ${dir}/principals
    key_stash_file = ${dir}/stash
  }
[logging]
  kdc = STDERR
`,
  );
  const env = { KRB5_CONFIG: configFile, KRB5_KDC_PROFILE: configFile, PATH: `${process.env.PATH}:/usr/sbin` };
  await outputOf(["kdb5_util", "create", "-s", "-P", "master"], { env });
  const commands = Object.entries(keytabs).flatMap(([keytab, principals]) =>
    principals.map((principal) => `addprinc -randkey ${principal}\nktadd -k ${join(dir, keytab)} ${principal}\n`),
  );
  await outputOf(["kadmin.local", "-p", "root"], { env, input: commands.join("") });
  const program = new Program(["krb5kdc", "-n"], { env });
  await waitUntil("the KDC serves", () => program.stderr.includes("commencing operation"), 20_000).catch(
    async (cause) => {
      throw new Error(`The KDC did not start: ${(await program.kill()).stderr}`, { cause });
    },
  );
  return { configFile, program };
}
