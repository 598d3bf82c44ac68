import { statSync } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "../../raft/ports.js";
import { dropInFolders, isDropInName } from "./document/document.js";
import { interpret } from "./load.js";
import { openSettings } from "./open.js";
import { SECTIONS, type Table } from "./settings.js";
import type { ConfigSource, ConfigWatcher, KeeperConfig, LoadedConfig } from "./types.js";

/** Changed files must rest this long, so that one that is being written is not read halfway. */
const SETTLE_MS = 100;

/** `onChange` gets the configuration in force whenever a live part of it has changed. */
export function watchConfig(
  source: ConfigSource,
  loaded: LoadedConfig,
  log: Logger,
  onChange: (config: KeeperConfig) => void,
): ConfigWatcher {
  return new Watcher(source, loaded, log, onChange);
}

class Watcher implements ConfigWatcher {
  readonly #source: ConfigSource;
  readonly #atStart: LoadedConfig;
  readonly #log: Logger;
  readonly #onChange: (config: KeeperConfig) => void;
  #inForce: KeeperConfig;
  #files: readonly string[];
  /** The warnings of the last reading. Only new ones are logged. */
  #said: readonly string[];
  #lastFailure: string | undefined;
  /**
   * The stamp of the files in force. Undefined forces a reading: at first, since they may have changed since the start,
   * and while they are broken.
   */
  #appliedStamp: string | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(source: ConfigSource, loaded: LoadedConfig, log: Logger, onChange: (config: KeeperConfig) => void) {
    this.#source = source;
    this.#atStart = loaded;
    this.#log = log;
    this.#onChange = onChange;
    this.#inForce = loaded.config;
    this.#files = loaded.files;
    this.#said = loaded.warnings;
    if (loaded.config.reloadIntervalMs > 0 && loaded.files.length > 0) this.#schedule(loaded.config.reloadIntervalMs);
  }

  reloadNow(): void {
    const { config: started, mainFile } = this.#atStart;
    // Opening a named pipe again would wait for a writer, and hold up the whole server.
    const pipe = this.#files.find((file) => statSync(file, { throwIfNoEntry: false })?.isFIFO());
    if (pipe !== undefined) throw new Error(`${pipe} is a pipe, which can be read only at a start`);
    const running = started.members.find((member) => member.id === started.serverId);
    const next = interpret(openSettings(mainFile, this.#source), running);
    const said = [...next.warnings, ...restartNotice(this.#atStart, next)];
    for (const warning of said) if (!this.#said.includes(warning)) this.#log.warn(warning);
    this.#said = said;
    this.#files = next.files;
    this.#lastFailure = undefined;
    const config = withLiveParts(this.#inForce, next.config);
    if (isDeepStrictEqual(config, this.#inForce)) return;
    this.#onChange(config);
    this.#inForce = config;
    this.#log.info("Reloaded the configuration");
  }

  reloadOrLog(): void {
    this.#lastFailure = undefined;
    this.#tryReload();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #schedule(delayMs: number, unsettledStamp?: string): void {
    this.#timer = setTimeout(() => void this.#poll(unsettledStamp), delayMs).unref();
  }

  async #poll(unsettledStamp: string | undefined): Promise<void> {
    const stamp = await this.#stamp();
    if (this.#timer === undefined) return;
    if (stamp !== this.#appliedStamp) {
      if (stamp !== unsettledStamp) return this.#schedule(SETTLE_MS, stamp);
      this.#appliedStamp = this.#tryReload() ? stamp : undefined;
    }
    this.#schedule(this.#inForce.reloadIntervalMs);
  }

  /** Returns false if the files are broken. The same fault is logged only once. */
  #tryReload(): boolean {
    try {
      this.reloadNow();
      return true;
    } catch (error) {
      const { message } = error as Error;
      if (message !== this.#lastFailure) this.#log.error(`The changed configuration is ignored: ${message}`);
      this.#lastFailure = message;
      return false;
    }
  }

  /** A text that changes whenever a file does. Asking in the background keeps a hung file system from stopping the server. */
  async #stamp(): Promise<string> {
    const { mainFile } = this.#atStart;
    const files = [...this.#files];
    for (const folder of mainFile === undefined ? [] : dropInFolders(mainFile)) {
      const names = await readdir(folder).catch(() => []);
      files.push(...names.filter(isDropInName).map((name) => join(folder, name)));
    }
    const stamps = [];
    for (const file of files) {
      const stats = await stat(file).catch(() => undefined);
      stamps.push([file, stats?.ino, stats?.size, stats?.mtimeMs, stats?.ctimeMs]);
    }
    return JSON.stringify(stamps);
  }
}

function withLiveParts(inForce: KeeperConfig, next: KeeperConfig): KeeperConfig {
  const { level, raftLevel, consoleLevel } = next.logger;
  const coordination: Table = SECTIONS.coordination.table;
  const described = new Map(next.described);
  return {
    ...inForce,
    members: next.members,
    archive: next.archive,
    s3Snapshot: next.s3Snapshot,
    quorumReads: next.quorumReads,
    maxRequestBytes: next.maxRequestBytes,
    softMemoryLimitBytes: next.softMemoryLimitBytes,
    // Only a restart turns TLS on or off, or changes whether clients must show a certificate.
    clientTls: inForce.clientTls && {
      ...(next.clientTls ?? inForce.clientTls),
      requestCert: inForce.clientTls.requestCert,
      rejectUnauthorized: inForce.clientTls.rejectUnauthorized,
    },
    peerTls: inForce.peerTls && (next.peerTls ?? inForce.peerTls),
    logger: { ...inForce.logger, level, raftLevel, consoleLevel },
    described: inForce.described.map(([name, value]) => [
      name,
      coordination[name]?.live ? (described.get(name) ?? value) : value,
    ]),
  };
}

function restartNotice(atStart: LoadedConfig, next: LoadedConfig): string[] {
  const changed = [...atStart.startOnly]
    .filter(([name, value]) => next.startOnly.has(name) && !isDeepStrictEqual(next.startOnly.get(name), value))
    .map(([name]) => name);
  const raftAddress = ({ config }: LoadedConfig): unknown => [config.raftPort, config.raftListen.hosts];
  if (!isDeepStrictEqual(raftAddress(atStart), raftAddress(next)))
    changed.push("the address of this server's Raft port");
  const [asks, shouldAsk] = [atStart, next].map(({ config }) => config.clientTls?.requestCert);
  if (asks === false && shouldAsk === true) changed.push("asking clients for certificates");
  return changed.length === 0 ? [] : [`These changes take effect only after a restart: ${changed.join(", ")}`];
}
