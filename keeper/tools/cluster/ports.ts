import { randomInt } from "node:crypto";
import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";

export const LOOPBACK = "127.0.0.1";

// Below the ephemeral ranges of Linux, macOS and Windows, so that no outgoing connection takes a stopped server's port.
const FIRST_PORT = 12_000;
const LAST_PORT = 32_000;
const MAX_ATTEMPTS = 200;

export async function isFree(port: number): Promise<boolean> {
  const probe = createServer().listen({ host: LOOPBACK, port, exclusive: true });
  try {
    await once(probe, "listening");
    return true;
  } catch {
    return false;
  } finally {
    await new Promise((resolve) => probe.close(resolve));
  }
}

/**
 * Hands out loopback TCP ports that no other pool on this machine has. The UDP port of the same number is the lock:
 * it leaves the TCP port to the server, and the kernel releases it however this process ends.
 */
export class PortPool {
  readonly #locks: Socket[] = [];

  async take(preferred?: number): Promise<number> {
    if (preferred !== undefined && (await this.#claim(preferred))) return preferred;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const port = randomInt(FIRST_PORT, LAST_PORT);
      if (await this.#claim(port)) return port;
    }
    throw new Error(`found no free port on ${LOOPBACK} between ${FIRST_PORT} and ${LAST_PORT}`);
  }

  release(): void {
    for (const lock of this.#locks.splice(0)) lock.close();
  }

  async #claim(port: number): Promise<boolean> {
    const lock = createSocket("udp4").unref();
    const locked = once(lock, "listening").then(
      () => true,
      () => false,
    );
    lock.bind({ address: LOOPBACK, port, exclusive: true });
    const claimed = (await locked) && (await isFree(port));
    if (claimed) this.#locks.push(lock);
    else lock.close();
    return claimed;
  }
}
