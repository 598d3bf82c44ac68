import {
  DIGEST_URI,
  FIRST_NONCE_COUNT,
  isSameProof,
  parseFields,
  proofsOf,
  REALM,
} from "../../../protocol/digest-md5.js";
import { type Exchange, LoginFailure } from "./mechanism.js";

export const NONCE_BYTES = 30;

/** RFC 2831, with neither signing nor encryption afterwards. The client's first token says nothing. */
export function* digestMd5(passwords: ReadonlyMap<string, string>, random: Buffer): Exchange {
  const nonce = random.toString("base64");
  const fields = parseFields(yield Buffer.from(`realm="${REALM}",nonce="${nonce}",charset=utf-8,algorithm=md5-sess`));
  const field = (name: string): string => {
    const value = fields.get(name);
    if (value === undefined) throw new LoginFailure(`its token has no ${name}`);
    return value;
  };
  for (const [name, expected] of Object.entries({ realm: REALM, nonce, nc: FIRST_NONCE_COUNT })) {
    if (field(name) !== expected) throw new LoginFailure(`its token has the wrong ${name}`);
  }
  if ((fields.get("qop") ?? "auth") !== "auth") throw new LoginFailure("it asks for signing or encryption");
  const uri = field("digest-uri");
  if (uri.toLowerCase() !== DIGEST_URI) throw new LoginFailure(`its digest-uri is not ${DIGEST_URI}`);

  const username = Buffer.from(field("username"), "latin1").toString();
  const password = passwords.get(username);
  // An unknown user costs the same work, so the time of the answer does not tell who has an account.
  const inputs = { username, password: password ?? "", realm: REALM, nonce, cnonce: field("cnonce"), uri };
  const { response, rspauth } = proofsOf({ ...inputs, authzid: fields.get("authzid") });
  const isProved = isSameProof(field("response"), response);
  // An unknown name stays out of the log, since it may be a password typed in the wrong place.
  if (password === undefined) throw new LoginFailure("its user is unknown");
  if (!isProved) throw new LoginFailure(`its password for ${JSON.stringify(username)} is wrong`);
  return { principal: username, lastToken: Buffer.from(`rspauth=${rspauth}`) };
}
