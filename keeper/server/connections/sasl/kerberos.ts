import { acceptTicket, type KerberosService, unwrap } from "../../../platform/gssapi.js";
import { type Exchange, LoginFailure } from "./mechanism.js";

const NO_SECURITY_LAYER = 1;
/** The layers on offer, and three bytes for the size of a buffer that only a layer would need. */
const OFFER = Buffer.of(NO_SECURITY_LAYER, 0, 0, 0);

/** SASL's GSSAPI mechanism (RFC 4752), with neither signing nor encryption afterwards. */
export function* kerberos(first: Buffer, service: KerberosService): Exchange {
  if (first.length === 0) throw new LoginFailure("it begins as DIGEST-MD5 does, and this server takes only Kerberos");
  const ticket = acceptTicket(service, first, OFFER);
  if (ticket.reply.length > 0) yield ticket.reply;
  const choice = unwrap(service, ticket, yield ticket.wrapped);
  if (choice.length < OFFER.length || choice[0] !== NO_SECURITY_LAYER) {
    throw new LoginFailure("it asks for signing or encryption");
  }
  // The Java client waits for a null token. An empty one would leave it waiting for ever.
  return { principal: ticket.client, lastToken: null };
}
