import { Driver } from "./driver/driver.js";
import type { RaftOptions } from "./driver/host.js";
import { loadStored } from "./driver/load.js";
import type { Raft } from "./types.js";

export type { RaftOptions };

/**
 * Loads the newest sound snapshot into the application and joins the cluster. Apart from that restore, the application
 * is not called until the caller has had its turn. Rejects with the file at fault and the way out.
 */
export async function startRaft(options: RaftOptions): Promise<Raft> {
  try {
    const driver = new Driver(options, await loadStored(options));
    await driver.start();
    return driver;
  } catch (error) {
    await Promise.allSettled([options.transport.close(), options.log.close()]);
    throw error;
  }
}
