import type { AtomicFile } from "./atomic-file.js";
import type { SectionDecoder } from "./sections.js";

/** A snapshot on its way from another server. It is checked as it comes, so that finishing needs no second reading. */
export class IncomingFile<Result> {
  readonly #file: AtomicFile;
  readonly #decoder: SectionDecoder;
  readonly #describe: (bytes: number) => Result;
  #writes = Promise.resolve();
  #damage: Error | undefined;
  #aborted = false;

  constructor(file: AtomicFile, decoder: SectionDecoder, describe: (bytes: number) => Result) {
    this.#file = file;
    this.#decoder = decoder;
    this.#describe = describe;
  }

  /** Rejects only if the disk fails; `finish` reports damage. */
  append(bytes: Buffer): Promise<void> {
    return this.#inTurn(async () => {
      if (this.#damage !== undefined) return;
      try {
        this.#decoder.check(bytes);
      } catch (error) {
        this.#damage = error as Error;
      }
      await this.#file.append(bytes);
    });
  }

  async finish(): Promise<Result> {
    let bytes = 0;
    try {
      await this.#inTurn(async () => {
        if (this.#damage !== undefined) throw this.#damage;
        this.#decoder.finish();
        bytes = await this.#file.commit();
      });
    } catch (error) {
      await this.abort();
      throw error;
    }
    return this.#describe(bytes);
  }

  async abort(): Promise<void> {
    this.#aborted = true;
    await this.#writes.catch(() => undefined);
    await this.#file.abort();
  }

  #inTurn(action: () => Promise<void>): Promise<void> {
    if (this.#aborted) return Promise.reject(new Error("The transfer of the snapshot was abandoned"));
    return (this.#writes = this.#writes.then(action));
  }
}
