import { statSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import type { Logger } from "../../raft/ports.js";
import { listDropIns } from "./document/document.js";
import { interpret } from "./load.js";
import { SettingsReader } from "./reader.js";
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
  /** What the last reading had to say. Only what is new gets logged. */
  #said: readonly string[];
  #lastFailure: string | undefined;
  /** Undefined at first, since the files may have changed after the start read them, and while they are broken. */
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
    const running = started.members.find((member) => member.id === started.serverId);
    const next = interpret(new SettingsReader(mainFile, this.#source), running);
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

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #schedule(delayMs: number, unsettledStamp?: string): void {
    this.#timer = setTimeout(() => this.#poll(unsettledStamp), delayMs).unref();
  }

  #poll(unsettledStamp: string | undefined): void {
    try {
      const stamp = this.#stamp();
      if (stamp !== this.#appliedStamp) {
        if (stamp !== unsettledStamp) return this.#schedule(SETTLE_MS, stamp);
        this.reloadNow();
        this.#appliedStamp = stamp;
      }
    } catch (error) {
      const { message } = error as Error;
      if (message !== this.#lastFailure) this.#log.error(`The changed configuration is ignored: ${message}`);
      this.#lastFailure = message;
      this.#appliedStamp = undefined;
    }
    if (this.#timer !== undefined) this.#schedule(this.#inForce.reloadIntervalMs);
  }

  #stamp(): string {
    const { mainFile } = this.#atStart;
    const dropIns = mainFile === undefined ? [] : listDropIns(mainFile);
    const stamps = [...this.#files, ...dropIns].map((file) => {
      const stats = statSync(file, { throwIfNoEntry: false });
      return [file, stats?.ino, stats?.size, stats?.mtimeMs, stats?.ctimeMs];
    });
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
