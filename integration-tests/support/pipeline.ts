import { expect } from "vitest";
import { type Client, op } from "../../keeper/client/index.js";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";

/**
 * Keeps a window of writes under way on one znode. Each names the version that the one before leaves, so a write that
 * is lost, repeated or overtaken makes a later one fail.
 */
export class Pipeline {
  acknowledged = 0;
  /** The code of the first write that failed. No more are sent after it. */
  error = 0;
  sent = 0;
  readonly #client: Client;
  readonly #path: string;
  #stopped = false;

  static async start(client: Client, path: string, window = 500): Promise<Pipeline> {
    await client.create(path, "0");
    const pipeline = new Pipeline(client, path);
    for (let count = 0; count < window; count++) pipeline.#send();
    return pipeline;
  }

  private constructor(client: Client, path: string) {
    this.#client = client;
    this.#path = path;
  }

  /** Waits for this many more acknowledgements. */
  async advance(writes: number): Promise<void> {
    const goal = this.acknowledged + writes;
    await waitUntil(`${writes} more writes succeed`, () => this.error !== 0 || this.acknowledged >= goal);
    expect(this.error, this.#client.closeReason?.message).toBe(0);
  }

  /** Stops, and checks that every write was applied exactly once. */
  async finish(): Promise<void> {
    this.#stopped = true;
    await this.advance(this.sent - this.acknowledged);
    const { data, stat } = await this.#client.getData(this.#path);
    expect([String(data), stat.version]).toEqual([String(this.sent), this.sent]);
  }

  #send(): void {
    const version = this.sent++;
    this.#client.submit(op.setData(this.#path, String(this.sent), version), (error) => {
      this.error ||= error;
      if (this.error !== 0) return;
      this.acknowledged++;
      if (!this.#stopped) this.#send();
    });
  }
}
