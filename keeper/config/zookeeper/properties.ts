/** ZooKeeper's settings: the keys of zoo.cfg, and the Java properties of its command line. */
import { parseLines, type Pair } from "dot-properties";
import { configError } from "../document/element.js";
import { readSmallFile, readTextFile } from "../document/text.js";

export interface Property {
  readonly key: string;
  readonly value: string;
  /** `file:line`, or the variable that holds it. */
  readonly origin: string;
  /** Whether it is a `-D` flag, and no key of a file. */
  readonly isFlag?: boolean;
  /** Whether only a shell could tell its value. */
  readonly isComputed?: boolean;
}

const PREFIX = "zookeeper.";
const MAX_SHOWN_CHARACTERS = 100;

/** ZooKeeper looks for these in the file alone. It turns every other key into the Java property `zookeeper.KEY`. */
const FILE_ONLY = new RegExp(
  "^(data(Log)?Dir|(client|secureClient)Port(Address)?|clientPortListenBacklog|observerMasterPort|tickTime|" +
    "localSessions(Upgrading)?Enabled|maxClientCnxns|(min|max)SessionTimeout|(init|sync|connectToLearnerMaster)Limit|" +
    "electionAlg|quorumListenOnAllIPs|peerType|syncEnabled|dynamicConfigFile|(standalone|reconfig)Enabled|sslQuorum|" +
    "portUnification|sslQuorumReloadCertFiles|oraclePath|(autopurge|quorum\\.auth|metricsProvider|server|group|weight)\\..*)$",
);

/** An error that names where a property is set, and its key. The value may be a secret, so it is left out. */
export function fault({ origin, key }: Property, problem: string): Error {
  return configError(origin, `${printable(key)} ${problem}`);
}

/** Escapes let a key hold line breaks, which would forge lines in a log. */
export function printable(key: string): string {
  return JSON.stringify(key.slice(0, MAX_SHOWN_CHARACTERS)).slice(1, -1);
}

export function readPropertiesFile(file: string): Property[] {
  return parsePropertiesFile(readTextFile(file), file);
}

/** A file that is not UTF-8 is read as Java reads it, as Latin-1. */
export function parsePropertiesFile(text: string, file: string): Property[] {
  if (!text.includes("\uFFFD")) return parseProperties(text, file);
  return parseProperties(readSmallFile(file).toString("latin1").replace(/\r\n?/g, "\n"), file);
}

export function parseProperties(text: string, file: string): Property[] {
  let line = 1;
  let counted = 0;
  const pairs = parseLines(text, true).filter((node) => node.type === "PAIR") as Required<Pair>[];
  return pairs.map(({ key, value, range: [start] }) => {
    for (; counted < start; counted++) if (text[counted] === "\n") line++;
    return { key: key.trim(), value: value.trim(), origin: `${file}:${line}` };
  });
}

/** Remembers which properties were asked for, so that the others can be named. */
export class Properties {
  readonly #inFile: Map<string, Property>;
  readonly #java: Map<string, Property>;
  readonly #taken = new Set<Property>();

  /** Of a repeated key the last counts. */
  constructor(inFile: readonly Property[], java: readonly Property[]) {
    this.#inFile = new Map(inFile.map((property) => [property.key, property]));
    this.#java = new Map(java.map((property) => [property.key, property]));
  }

  /** A key of zoo.cfg, or else `-Dzookeeper.KEY` where ZooKeeper would read that. */
  peek(key: string): Property | undefined {
    return this.#inFile.get(key) ?? this.#asFlag(key);
  }

  /** As `peek`, and counts the key as acted on. */
  take(key: string): Property | undefined {
    this.#take(this.#asFlag(key));
    return this.#take(this.peek(key));
  }

  /** A Java property by its full name. */
  takeJava(name: string): Property | undefined {
    return this.#take(this.#java.get(name));
  }

  /** The keys come as zoo.cfg spells them, without `zookeeper.`. */
  takePrefixed(prefix: string): Property[] {
    const flags = [...this.#java.keys()].flatMap((name) => (name.startsWith(PREFIX) ? name.slice(PREFIX.length) : []));
    const keys = [...new Set([...this.#inFile.keys(), ...flags])].filter((key) => key.startsWith(prefix));
    return keys.flatMap((key) => this.take(key) ?? []).map((found) => ({ ...found, key: withoutPrefix(found.key) }));
  }

  untaken(): Property[] {
    return [...this.#inFile.values(), ...this.#java.values()].filter((property) => !this.#taken.has(property));
  }

  #asFlag(key: string): Property | undefined {
    return FILE_ONLY.test(key) ? undefined : this.#java.get(PREFIX + key);
  }

  #take(property: Property | undefined): Property | undefined {
    // The text of the command would pass for the value, which as a password anyone could guess.
    if (property?.isComputed)
      throw fault(property, "is computed by the script, which Keeper does not run; write it out");
    if (property !== undefined) this.#taken.add(property);
    return property;
  }
}

export function withoutPrefix(key: string): string {
  return key.startsWith(PREFIX) ? key.slice(PREFIX.length) : key;
}
