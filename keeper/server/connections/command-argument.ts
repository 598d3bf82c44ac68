import type { Socket } from "node:net";

const LENGTH_BYTES = 4;
export const MAX_ARGUMENT_BYTES = 64 * 1024;

/** The text that follows a command such as `rcfg`, or why there is none. `received` has come already. */
export function readArgument(socket: Socket, received: Buffer): Promise<string | Error> {
  return new Promise((resolve) => {
    const bytes = Buffer.alloc(LENGTH_BYTES + MAX_ARGUMENT_BYTES);
    let filled = 0;
    const finish = (outcome: string | Error): void => {
      socket.off("data", onData).off("end", onEnd).off("close", onEnd);
      resolve(outcome);
    };
    const onEnd = (): void => finish(new Error("its argument was cut short"));
    const onData = (chunk: Buffer): void => {
      filled += chunk.copy(bytes, filled);
      if (filled < LENGTH_BYTES) return;
      const length = bytes.readUInt32BE();
      if (length > MAX_ARGUMENT_BYTES) {
        finish(new Error(`its argument must follow a four-byte length of at most ${MAX_ARGUMENT_BYTES}`));
      } else if (filled >= LENGTH_BYTES + length) finish(bytes.toString("utf8", LENGTH_BYTES, LENGTH_BYTES + length));
    };
    socket.on("data", onData).on("end", onEnd).on("close", onEnd);
    onData(received);
  });
}
