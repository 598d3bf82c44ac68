// usage: node copy-checkout.js FOLDER
// Copies the working tree, so that changes count before they are committed, for the suites that install it afresh.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";

const CHECKOUT = join(import.meta.dirname, "../..");
const [folder] = process.argv.slice(2);
const outputOf = (command, ...args) => execFileSync(command, args, { cwd: CHECKOUT, encoding: "utf8" });

for (const file of outputOf("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard").split("\0")) {
  if (file && existsSync(join(CHECKOUT, file))) cpSync(join(CHECKOUT, file), join(folder, file));
}

// The lock file names no registry, so npm would read every package's list of releases to find its tarball. That takes
// as long as the rest of an install. The copy gives the addresses, and npm still checks each tarball against its hash.
const lockFile = join(folder, "package-lock.json");
const lock = JSON.parse(readFileSync(lockFile, "utf8"));
const registry = outputOf("npm", "config", "get", "registry").trim().replace(/\/$/, "");
for (const [path, entry] of Object.entries(lock.packages)) {
  if (path === "") continue;
  const name = entry.name ?? path.split("node_modules/").at(-1);
  entry.resolved ??= `${registry}/${name}/-/${basename(name)}-${entry.version}.tgz`;
}
writeFileSync(lockFile, JSON.stringify(lock));
