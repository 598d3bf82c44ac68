import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { loadConfig } from "../load.js";
import type { ConfigSource } from "../types.js";

export type Files = Record<string, string | Buffer>;

export const member = (id: number, host = "127.0.0.1", more = "") =>
  `<server><id>${id}</id><hostname>${host}</hostname><port>${9230 + id}</port>${more}</server>`;

/** A whole file for server 1, with the given XML added to its sections. */
export function keeperXml({ top = "", server = "", coordination = "", raft = member(1) } = {}): string {
  return `<clickhouse>
    ${top}
    <keeper_server>
      <tcp_port>9181</tcp_port>
      <server_id>1</server_id>
      ${server}
      <coordination_settings>${coordination}</coordination_settings>
      <raft_configuration>${raft}</raft_configuration>
    </keeper_server>
  </clickhouse>`;
}

/** A folder that lasts for one test. `$DIR` in a text stands for its path, and the first file is the main one. */
export class ConfigFolder {
  readonly dir = mkdtempSync(join(tmpdir(), "keeper-config-"));
  readonly source: ConfigSource;

  constructor(files: Files, source: Partial<ConfigSource> = {}) {
    onTestFinished(() => rmSync(this.dir, { recursive: true }));
    this.source = { file: this.path(Object.keys(files)[0] ?? ""), overrides: [], env: {}, ...source };
    this.write(files);
  }

  path(name: string): string {
    return join(this.dir, name);
  }

  write(files: Files): void {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(this.path(name)), { recursive: true });
      writeFileSync(this.path(name), typeof content === "string" ? content.replaceAll("$DIR", this.dir) : content);
    }
  }

  load() {
    return loadConfig(this.source);
  }
}

export const loadFiles = (files: Files, source?: Partial<ConfigSource>) => new ConfigFolder(files, source).load();

export const loadXml = (parts?: Parameters<typeof keeperXml>[0], source?: Partial<ConfigSource>) =>
  loadFiles({ "keeper.xml": keeperXml(parts) }, source);
