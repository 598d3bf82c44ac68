/** A login is refused. The message goes to the log, so it holds no secret. */
export class LoginFailure extends Error {}

export interface Success {
  /** The name that the client has proved. Whoever else it asks to act as is ignored. */
  readonly principal: string;
  readonly lastToken: Buffer | null;
}

/**
 * The server's side of one login. It is begun with the client's first token, yields each answer and is resumed with the
 * next token. It throws a LoginFailure, a DecodeError or a GssError to refuse.
 */
export type Exchange = Generator<Buffer, Success, Buffer>;
