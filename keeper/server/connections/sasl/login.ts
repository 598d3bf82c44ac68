import { localName } from "../../../config/authentication/auth-to-local.js";
import type { SaslConfig } from "../../../config/authentication/settings.js";
import { defaultRealm, GssError } from "../../../platform/gssapi.js";
import { ErrorCode } from "../../../protocol/codes.js";
import { splitPrincipal } from "../../../protocol/principal.js";
import { DecodeError, Reader } from "../../../protocol/reader.js";
import type { Identity, Session } from "../../../state/contract.js";
import { SaslGrant } from "../../../state/index.js";
import type { Waiter } from "../../proposals/outbox.js";
import { addIdentities, type Request } from "../../sessions/request.js";
import type { ConnectionHost } from "../host.js";
import { digestMd5, NONCE_BYTES } from "./digest-md5.js";
import { kerberos } from "./kerberos.js";
import { type Exchange, LoginFailure } from "./mechanism.js";

/** Active Directory's largest ticket fits. */
const MAX_TOKEN_BYTES = 64 * 1024;
const MAX_NAME_LENGTH = 1024;
/** What a token counts as in the slice of work that reads share. */
const TOKEN_WORK = { digestMd5: 512, kerberos: 8192 };
/** Servers of the version before do not know `SaslGrant`, and would decide a write otherwise. */
const GRANTS_VERSION = 2;
const NO_TOKEN = Buffer.alloc(0);

interface LoginOwner extends Waiter {
  readonly session: Session;
  readonly socket: { readonly remote: string };
}

/**
 * A connection's SASL login. Tokens are checked on this server, and only the identities that they prove go through the
 * log. A connection has one attempt, and its tokens wait their turn with the reads, so guessing holds up nobody.
 */
export class Login {
  readonly #host: ConnectionHost;
  readonly #owner: LoginOwner;
  #exchange: Exchange | undefined;
  #isOver = false;

  constructor(host: ConnectionHost, owner: LoginOwner) {
    this.#host = host;
    this.#owner = owner;
  }

  /** Decides the answer to a SASL request. Returns false if it must wait, and the owner then proceeds in its turn. */
  take(request: Request): boolean {
    if (request.saslToken !== undefined) return true;
    const { reads, settings } = this.#host;
    const sasl = settings.authentication?.sasl;
    if (sasl !== undefined && !this.#isOver && !reads.admits(this.#owner)) return false;
    request.saslToken = null;
    if (sasl === undefined) return true;
    if (this.#isOver) this.#refuse(request, sasl);
    else {
      reads.charge(sasl.kerberos ? TOKEN_WORK.kerberos : TOKEN_WORK.digestMd5);
      try {
        this.#step(request, sasl);
      } catch (error) {
        if (!(error instanceof LoginFailure || error instanceof DecodeError || error instanceof GssError)) throw error;
        // The library's reasons quote names from the client's ticket.
        const reason =
          error instanceof GssError ? JSON.stringify(error.message.slice(0, MAX_NAME_LENGTH)) : error.message;
        this.#host.logger.warn(`The SASL login from ${this.#owner.socket.remote} failed: ${reason}`);
        this.#end();
        this.#refuse(request, sasl);
      }
    }
    return true;
  }

  #step(request: Request, sasl: SaslConfig): void {
    // The C client begins with a null token.
    const token = new Reader(request.bytes, request.start, request.end).buffer() ?? NO_TOKEN;
    if (token.length > MAX_TOKEN_BYTES) throw new LoginFailure(`its token is longer than ${MAX_TOKEN_BYTES} bytes`);
    // The exchange gets a copy, or it would keep the whole chunk that the token came in.
    this.#exchange ??= sasl.kerberos
      ? kerberos(Buffer.from(token), sasl.kerberos)
      : digestMd5(sasl.passwords, this.#host.runtime.randomBytes(NONCE_BYTES));
    const step = this.#exchange.next(token);
    if (!step.done) return void (request.saslToken = step.value);
    this.#end();
    const identities = this.#identitiesOf(step.value.principal, sasl);
    if (!addIdentities(request, this.#owner.session, identities, this.#host)) {
      throw new LoginFailure("there is no room for another identity");
    }
    request.saslToken = step.value.lastToken;
  }

  #identitiesOf(principal: string, sasl: SaslConfig): Identity[] {
    if (principal.length > MAX_NAME_LENGTH || splitPrincipal(principal) === undefined) {
      throw new LoginFailure(`its name is not name, name@REALM or name/host@REALM in ${MAX_NAME_LENGTH} characters`);
    }
    const id = localName(principal, sasl.naming, sasl.defaultRealm ?? (sasl.kerberos && defaultRealm(sasl.kerberos)));
    const identities: Identity[] = [];
    if (this.#host.settings.authentication?.hasSaslScheme) {
      identities.push({ scheme: "sasl", id });
      if (this.#host.clusterVersion >= GRANTS_VERSION) {
        if (id === "super") identities.push({ scheme: SaslGrant.Every, id: "" });
        if (sasl.anyUserId !== undefined) identities.push({ scheme: SaslGrant.One, id: sasl.anyUserId });
      }
    }
    if (sasl.superUsers.includes(id)) identities.push({ scheme: "super", id: "" });
    return identities;
  }

  #end(): void {
    this.#isOver = true;
    this.#exchange = undefined;
  }

  #refuse(request: Request, sasl: SaslConfig): void {
    const isRequired = this.#host.settings.authentication?.requiredSchemes?.includes("sasl") === true;
    if (sasl.allowsFailedClients && !isRequired) return;
    request.error = isRequired ? ErrorCode.AuthenticationRequired : ErrorCode.AuthFailed;
    request.isLast = true;
  }
}
