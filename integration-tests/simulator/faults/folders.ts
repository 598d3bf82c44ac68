/** What an operator does with whole folders. */
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import type { Image } from "../cluster/storage.js";
import { mayHarm } from "./disk.js";
import { type Fault, type Mend, NOTHING_TO_MEND } from "./fault.js";

function replaceFolders(cluster: Cluster, server: Server, image: Image): Mend {
  cluster.referee.expectsErrors = true;
  server.wipe(image);
  return () => server.start();
}

export const FOLDER_FAULTS = {
  /** Only one of the two. */
  "lost folder": ({ cluster, victim, random }) => {
    if (!mayHarm(cluster, victim)) return undefined;
    victim.kill();
    const noLog = { owner: undefined, hardState: undefined, damage: undefined, entries: [] };
    const loss = random.chance(0.5) ? noLog : { files: new Map() };
    const { broughtFrom } = victim.storage;
    const mend = replaceFolders(cluster, victim, { ...victim.storage.copy(victim.id), ...loss, isTampered: true });
    victim.storage.broughtFrom = broughtFrom;
    return mend;
  },

  "copied folders": ({ cluster, victim, random }) => {
    const source: Server | undefined = random.pick(cluster.servers.filter((server) => server !== victim));
    if (!source?.storage.hard || !mayHarm(cluster, victim)) return undefined;
    cluster.isMuddled ||= cluster.referee.historyOn(source) !== cluster.referee.current;
    return replaceFolders(cluster, victim, source.storage.copy(source.id));
  },

  /** Takes a copy, or puts one back. */
  "old folders": ({ cluster, victim, random }) => {
    const image: Image | undefined = random.pick(cluster.backups);
    cluster.backups.push(victim.storage.copy(victim.id));
    if (!image) return NOTHING_TO_MEND;
    cluster.isMuddled = true;
    cluster.world.reach("old copy put back");
    return replaceFolders(cluster, random.chance(0.8) ? cluster.server(image.serverId) : victim, image);
  },

  /** The server starts on the empty mount point, and later gets its folders back intact. */
  "unmounted folders": ({ cluster, victim }) => {
    if (!mayHarm(cluster, victim)) return undefined;
    victim.kill();
    const image = victim.storage.copy(victim.id);
    victim.wipe();
    victim.start();
    return () => {
      if (!mayHarm(cluster, victim)) return;
      victim.wasRemounted = true;
      replaceFolders(cluster, victim, image)();
    };
  },
} satisfies Record<string, Fault>;
