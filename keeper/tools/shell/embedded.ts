/** The shell within a server, for `/api/v1/commands`. */
import { posix } from "node:path";
import { OPEN_ACL } from "../../client/index.js";
import type { ShellLine } from "../../server/admin/http/api/services.js";
import { Link } from "./link.js";
import { createLog } from "./log.js";
import { Shell } from "./shell.js";
import { printableText } from "./text.js";

/** Only for messages: `dial` makes the connection. */
const THIS_SERVER = { host: "local", port: 0 };

export async function runShellLine({ line, directory, signal, dial, fourLetter, print }: ShellLine): Promise<string> {
  const log = createLog("warning", print);
  const link = Object.assign(new Link([THIS_SERVER], { dial }, log), { fourLetter });
  const output = { write: print };
  const shell = new Shell({ link, acl: OPEN_ACL, log, json: false, output, directory: posix.resolve(directory) });
  signal.addEventListener("abort", () => shell.interrupt());
  try {
    await shell.run(line);
  } catch (error) {
    print(`${printableText((error as Error).message)}\n`);
  } finally {
    await link.close();
  }
  return shell.directory;
}
