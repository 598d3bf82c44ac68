/**
 * The accepting side of Kerberos, by MIT's GSSAPI library (RFC 2744). Nothing is loaded before the first call, and no
 * memory of the library's outlives a call. Accepting reads the keytab and the replay cache, and never asks the KDC.
 */
import { createRequire } from "node:module";
import type * as Koffi from "koffi";

export interface KerberosService {
  readonly keytab: string;
  /** Undefined accepts tickets for every principal in the keytab. */
  readonly principal: string | undefined;
  /** In place of /etc/krb5.conf. */
  readonly configFile: string | undefined;
}

export interface AcceptedTicket {
  readonly client: string;
  /** For a client that wants the server to prove itself. Empty otherwise. */
  readonly reply: Buffer;
  /** The message that `acceptTicket` was given, signed with the session's key. */
  readonly wrapped: Buffer;
  /** For `unwrap`. It holds that key. */
  readonly context: Buffer;
}

/** The library has refused something, and says why. */
export class GssError extends Error {}

const LIBRARY = "libgssapi_krb5.so.2";
/** 1.2.840.113554.1.2.2, and the type of its principals' names. */
const KERBEROS = oid("2a864886f712010202");
const PRINCIPAL_NAME = oid("2a864886f71201020201");
const USAGE_ACCEPT = 2;
const FLAG_ANONYMOUS = 64;
const StatusKind = { Major: 1, Minor: 2 } as const;

/** Each function's parameters after the first, which receives the minor status. */
const SIGNATURES = {
  import_name: "GssBuffer *, GssOid *, _Out_ void **",
  canonicalize_name: "void *, GssOid *, _Out_ void **",
  display_name: "void *, _Out_ GssBuffer *, void *",
  display_status: "uint32_t, int, void *, _Inout_ uint32_t *, _Out_ GssBuffer *",
  acquire_cred_from: "void *, uint32_t, GssOids *, int, GssStore *, _Out_ void **, void *, void *",
  accept_sec_context:
    "_Inout_ void **, void *, GssBuffer *, void *, _Out_ void **, void *, _Out_ GssBuffer *, _Out_ uint32_t *, void *, void *",
  wrap: "void *, int, uint32_t, GssBuffer *, void *, _Out_ GssBuffer *",
  unwrap: "void *, GssBuffer *, _Out_ GssBuffer *, void *, void *",
  export_sec_context: "_Inout_ void **, _Out_ GssBuffer *",
  import_sec_context: "GssBuffer *, _Out_ void **",
  delete_sec_context: "_Inout_ void **, void *",
  release_name: "_Inout_ void **",
  release_cred: "_Inout_ void **",
  release_buffer: "_Inout_ GssBuffer *",
};
type FunctionName = keyof typeof SIGNATURES;
/** A cell that the library fills with one of its pointers. */
type Handle = [unknown];

interface GssBuffer {
  readonly length: number;
  readonly value: unknown;
}

interface Library {
  readonly koffi: typeof Koffi;
  readonly functions: Record<FunctionName, (minor: [number], ...args: unknown[]) => number>;
}

let library: Library | undefined;

function oid(hex: string): GssBuffer {
  return input(Buffer.from(hex, "hex"));
}

function input(bytes: Buffer): GssBuffer {
  return { length: bytes.length, value: bytes };
}

function load({ configFile }: KerberosService): Library {
  if (configFile !== undefined) process.env.KRB5_CONFIG = configFile;
  try {
    const koffi = createRequire(import.meta.url)("koffi") as typeof Koffi;
    const shared = koffi.load(LIBRARY);
    koffi.struct("GssBuffer", { length: "size_t", value: "void *" });
    koffi.struct("GssOid", { length: "uint32_t", value: "void *" });
    koffi.struct("GssOids", { count: "size_t", elements: "GssOid *" });
    koffi.struct("GssSetting", { key: "const char *", value: "const char *" });
    koffi.struct("GssStore", { count: "uint32_t", elements: "GssSetting *" });
    const functions = Object.entries(SIGNATURES).map(([name, parameters]) => [
      name,
      shared.func(`uint32_t gss_${name}(_Out_ uint32_t *, ${parameters})`),
    ]);
    return { koffi, functions: Object.fromEntries(functions) as Library["functions"] };
  } catch (cause) {
    const needs = `the optional npm package koffi and MIT's ${LIBRARY} (on Debian, libgssapi-krb5-2)`;
    throw new Error(`Kerberos needs ${needs}: ${(cause as Error).message.split("\n")[0]}`, { cause });
  }
}

/** Some calls into the library, and all that they have allocated. */
class Calls {
  readonly #library: Library;
  readonly #releases: [FunctionName, ...unknown[]][] = [];

  static run<Result>(service: KerberosService, work: (calls: Calls) => Result): Result {
    const calls = new Calls((library ??= load(service)));
    try {
      return work(calls);
    } finally {
      for (const [name, ...args] of calls.#releases.reverse()) calls.#library.functions[name]([0], ...args);
    }
  }

  private constructor(loaded: Library) {
    this.#library = loaded;
  }

  call(name: FunctionName, ...args: unknown[]): void {
    const minor: [number] = [0];
    const major = this.#library.functions[name](minor, ...args);
    if (major === 0) return;
    const reason = this.output();
    const [status, kind] = minor[0] === 0 ? [major, StatusKind.Major] : [minor[0], StatusKind.Minor];
    this.#library.functions.display_status([0], status, kind, null, [0], reason);
    throw new GssError(this.bytesOf(reason).toString() || `GSSAPI status ${major}`);
  }

  handle(release: "release_name" | "release_cred" | "delete_sec_context"): Handle {
    const handle: Handle = [null];
    this.#releases.push(release === "delete_sec_context" ? [release, handle, null] : [release, handle]);
    return handle;
  }

  output(): GssBuffer {
    const buffer = { length: 0, value: null };
    this.#releases.push(["release_buffer", buffer]);
    return buffer;
  }

  bytesOf({ length, value }: GssBuffer): Buffer {
    return Buffer.from(length === 0 ? [] : (this.#library.koffi.decode(value, "uint8_t", length) as Uint8Array));
  }

  importName(principal: string): Handle {
    const name = this.handle("release_name");
    this.call("import_name", input(Buffer.from(principal)), PRINCIPAL_NAME, name);
    return name;
  }

  displayName([name]: Handle): string {
    const text = this.output();
    this.call("display_name", name, text, null);
    return this.bytesOf(text).toString();
  }

  credentialsOf({ keytab, principal }: KerberosService): Handle {
    const [name] = principal === undefined ? [null] : this.importName(principal);
    const store = { count: 1, elements: [{ key: "keytab", value: `FILE:${keytab}` }] };
    const credentials = this.handle("release_cred");
    const mechanisms = { count: 1, elements: [KERBEROS] };
    this.call("acquire_cred_from", name, 0, mechanisms, USAGE_ACCEPT, store, credentials, null, null);
    return credentials;
  }
}

/** Throws unless the library is there and the keytab holds a key of the principal. */
export function checkKeytab(service: KerberosService): void {
  try {
    Calls.run(service, (calls) => calls.credentialsOf(service));
  } catch (cause) {
    if (!(cause instanceof GssError)) throw cause;
    throw new Error(`Cannot use the Kerberos keytab ${service.keytab}: ${cause.message}`, { cause });
  }
}

/** The `default_realm` of krb5.conf, which the library adds to a name that has none. */
export function defaultRealm(service: KerberosService): string | undefined {
  try {
    return Calls.run(service, (calls) => {
      const full = calls.handle("release_name");
      calls.call("canonicalize_name", calls.importName("name")[0], KERBEROS, full);
      return calls.displayName(full).slice("name@".length);
    });
  } catch (error) {
    if (error instanceof GssError) return undefined;
    throw error;
  }
}

export function acceptTicket(service: KerberosService, token: Buffer, message: Buffer): AcceptedTicket {
  return Calls.run(service, (calls) => {
    const [credentials] = calls.credentialsOf(service);
    const context = calls.handle("delete_sec_context");
    const client = calls.handle("release_name");
    const [reply, wrapped, exported] = [calls.output(), calls.output(), calls.output()];
    const flags = [0];
    calls.call("accept_sec_context", context, credentials, input(token), null, client, null, reply, flags, null, null);
    if ((flags[0] & FLAG_ANONYMOUS) !== 0) throw new GssError("the ticket is anonymous");
    calls.call("wrap", context[0], 0, 0, input(message), null, wrapped);
    calls.call("export_sec_context", context, exported);
    return {
      client: calls.displayName(client),
      reply: calls.bytesOf(reply),
      wrapped: calls.bytesOf(wrapped),
      context: calls.bytesOf(exported),
    };
  });
}

/** The message in a token that the client has signed with the session's key. */
export function unwrap(service: KerberosService, ticket: AcceptedTicket, token: Buffer): Buffer {
  return Calls.run(service, (calls) => {
    const context = calls.handle("delete_sec_context");
    const message = calls.output();
    calls.call("import_sec_context", input(ticket.context), context);
    calls.call("unwrap", context[0], input(token), message, null, null);
    return calls.bytesOf(message);
  });
}
