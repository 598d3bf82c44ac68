import { Permission } from "../../protocol/codes.js";
import type { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { AclEntry, Identity } from "../contract.js";
import { mixBytes } from "../hashing.js";
import { readIdentity, SaslGrant } from "./identities.js";
import { networkBits } from "./ip.js";

const scratch = new Writer();
const parsedNetworks = new WeakMap<Identity, string | undefined>();

function networkOf(identity: Identity): string | undefined {
  if (!parsedNetworks.has(identity)) parsedNetworks.set(identity, networkBits(identity.id));
  return parsedNetworks.get(identity);
}

function isGranted(entry: AclEntry, { scheme, id }: Identity): boolean {
  return scheme === SaslGrant.Every || (scheme === SaslGrant.One && id === entry.id);
}

function matches(entry: AclEntry, identity: Identity): boolean {
  if (entry.scheme !== identity.scheme) return entry.scheme === "sasl" && isGranted(entry, identity);
  if (entry.scheme !== "ip") return entry.id === identity.id;
  const network = networkOf(entry);
  return network !== undefined && networkOf(identity)?.startsWith(network) === true;
}

export function writeAclEntries(writer: Writer, entries: readonly AclEntry[]): void {
  writer.vector(entries, (_, { permissions, scheme, id }) => writer.int(permissions).string(scheme).string(id));
}

export function readAclEntries(reader: Reader): AclEntry[] {
  return reader.vector(() => ({ permissions: reader.int(), ...readIdentity(reader) }));
}

/** An access control list, as an immutable value. */
export class Acl {
  readonly entries: readonly AclEntry[];
  /** Its wire form, a character for each byte. Equal lists have equal keys. */
  readonly key: string;
  readonly hash: number;
  readonly #worldPermissions: number;
  /** A multi or a listing asks again and again for one caller, whose list of identities is never changed in place. */
  #lastAsker: readonly Identity[] | undefined;
  #lastGranted = 0;

  constructor(entries: readonly AclEntry[]) {
    writeAclEntries(scratch.clear(), entries);
    this.entries = entries;
    this.key = scratch.bytes.toString("latin1", 0, scratch.length);
    this.hash = mixBytes(0, scratch.bytes, 0, scratch.length);
    // No request can store an empty list, but ZooKeeper's files may hold one, and it means open.
    this.#worldPermissions = entries
      .filter(({ scheme, id }) => scheme === "world" && id === "anyone")
      .reduce((all, entry) => all | entry.permissions, entries.length === 0 ? Permission.All : 0);
  }

  /** How many pairs of an entry and an identity `allows` would compare. */
  comparisonsFor(identities: readonly Identity[], permissions: number): number {
    if ((this.#worldPermissions & permissions) !== 0 || identities === this.#lastAsker) return 0;
    return this.entries.length * identities.length;
  }

  /** Whether it grants any of `permissions`. */
  allows(identities: readonly Identity[], permissions: number): boolean {
    if ((this.#worldPermissions & permissions) !== 0) return true;
    if (identities !== this.#lastAsker) {
      this.#lastAsker = identities;
      this.#lastGranted = this.#grantedTo(identities);
    }
    return (this.#lastGranted & permissions) !== 0;
  }

  #grantedTo(identities: readonly Identity[]): number {
    let granted = 0;
    for (const identity of identities) {
      if (identity.scheme === "super") return Permission.All;
      for (const entry of this.entries) if (matches(entry, identity)) granted |= entry.permissions;
    }
    return granted;
  }
}

export const OPEN_ACL = new Acl([{ permissions: Permission.All, scheme: "world", id: "anyone" }]);
export const READ_ONLY_ACL = new Acl([{ permissions: Permission.Read, scheme: "world", id: "anyone" }]);
