/** The client's side of a SASL DIGEST-MD5 login. It belongs to one connection, so each new one repeats it. */
import { randomBytes } from "node:crypto";
import { ErrorCode, OpCode } from "../protocol/codes.js";
import {
  FIRST_NONCE_COUNT,
  DIGEST_URI,
  isSameProof,
  parseFields,
  proofsOf,
  quote,
  REALM,
} from "../protocol/digest-md5.js";
import { DecodeError } from "../protocol/reader.js";
import { hasCode, RequestError } from "./errors.js";
import type { Operation } from "./operations.js";

export interface SaslCredentials {
  readonly username: string;
  readonly password: string;
}

interface Sender {
  send<Result>(operation: Operation<Result>): Promise<Result>;
}

const CNONCE_BYTES = 24;

export function saslToken(token: Buffer | null): Operation<Buffer | null> {
  return {
    opcode: OpCode.Sasl,
    write: (writer) => writer.buffer(token),
    read(reply): Buffer | null {
      const answer = reply.buffer();
      return answer && Buffer.from(answer);
    },
  };
}

/** The token that answers a server's challenge, and the proof that the server then owes. */
export function answerChallenge(challenge: Buffer, credentials: SaslCredentials): { token: Buffer; rspauth: string } {
  const fields = parseFields(challenge);
  const nonce = fields.get("nonce");
  if (nonce === undefined) throw new DecodeError("the challenge has no nonce");
  const realm = fields.get("realm") ?? REALM;
  const cnonce = randomBytes(CNONCE_BYTES).toString("base64");
  const { response, rspauth } = proofsOf({ ...credentials, realm, nonce, cnonce, uri: DIGEST_URI });
  const username = Buffer.from(credentials.username).toString("latin1");
  const quoted = Object.entries({ username, realm, nonce, cnonce, "digest-uri": DIGEST_URI });
  const text = [
    "charset=utf-8",
    ...quoted.map(([name, value]) => `${name}=${quote(value)}`),
    `nc=${FIRST_NONCE_COUNT},qop=auth,response=${response}`,
  ];
  return { token: Buffer.from(text.join(","), "latin1"), rspauth };
}

/** Rejects with AuthFailed unless both ends have proved that they know the password. */
export async function logIn(connection: Sender, credentials: SaslCredentials): Promise<void> {
  const failed = (why: string): RequestError => new RequestError(ErrorCode.AuthFailed, why);
  const exchange = async (token: Buffer, refusal: string): Promise<Buffer> => {
    const answer = await connection.send(saslToken(token)).catch((error: unknown) => {
      if (!hasCode(error, ErrorCode.AuthFailed, ErrorCode.AuthenticationRequired)) throw error;
      return null;
    });
    if (answer === null) throw failed(refusal);
    return answer;
  };
  try {
    const challenge = await exchange(Buffer.alloc(0), "the server offers no SASL DIGEST-MD5 login");
    const { token, rspauth } = answerChallenge(challenge, credentials);
    const proof = await exchange(token, "the server refused the SASL user or password");
    if (!isSameProof(parseFields(proof).get("rspauth"), rspauth)) throw failed("the server does not know the password");
  } catch (error) {
    throw error instanceof DecodeError ? failed(`the server's SASL answer is malformed: ${error.message}`) : error;
  }
}
