import { OTHER_FOLDER, seatOf, UNNAMED_FOLDER } from "../../../raft/core/membership.js";
import type { HardState } from "../../../raft/offline.js";
import type { LogWrite } from "../../../raft/ports.js";
import type { Entry } from "../../../raft/types.js";
import type { Server } from "../cluster/server.js";
import type { World } from "../world/world.js";
import type { Excuses } from "./excuses.js";
import { type History, seatKey } from "./history.js";

const RULE = "a lost disk is a new voter";

/** Whoever runs under a folder id must hold all that was ever stored under it, whether or not a loss follows. */
export class FolderCheck {
  readonly #world: World;
  readonly #excuses: Excuses;

  constructor(world: World, excuses: Excuses) {
    this.#world = world;
    this.#excuses = excuses;
  }

  onStarted(server: Server, history: History, hard: HardState): void {
    const { storage } = server;
    const { broughtFrom } = storage;
    storage.broughtFrom = undefined;
    if (hard.folder === OTHER_FOLDER) return;
    const stored = history.stored.get(seatKey(server.id, hard.folder));
    if (!stored) return;
    const isSeated = (): boolean =>
      history.memberships.some(({ membership }) => seatOf(membership, server.id) === hard.folder);
    const hasVote = hard.term === stored.hard.term && (stored.hard.votedFor ?? hard.votedFor) === hard.votedFor;
    const last = storage.log.entries.at(-1) ?? history.committedAt(storage.snapshotIndex)?.entry;
    const hasEntries = ((last?.term ?? 0) - stored.last.term || (last?.index ?? 0) - stored.last.index) >= 0;
    // An install that a crash has cut short drops entries that the snapshot contradicts.
    const isInstalled = broughtFrom === undefined && hard.installedIndex > stored.hard.installedIndex;
    if ((hard.term > stored.hard.term || hasVote) && (hasEntries || (isInstalled && !storage.isTampered))) {
      // This run holds the id from now on, even if its first write is in format 1 and leaves it unsaid.
      history.stored.set(seatKey(server.id, hard.folder), { ...stored, run: server.run });
      return;
    }
    history.stored.delete(seatKey(server.id, hard.folder));
    if (broughtFrom?.owner === server.id) return this.#excuses.note("old copy of a seated folder", isSeated);
    if (broughtFrom && (broughtFrom.owner === undefined || server.runsLastRelease)) {
      // That release neither writes nor reads the name of a folder's owner.
      const isOwn = broughtFrom.serverId === server.id;
      return this.#excuses.note(isOwn ? "old copy of a seated folder" : "copied folder, last release", isSeated);
    }
    this.#world.violate(RULE, `${server.name} starts under a folder id that has stored more than its disk holds`);
  }

  /** A write of a server that has started. */
  onWrite(server: Server, history: History, write: LogWrite, hard: HardState): void {
    if (hard.folder === OTHER_FOLDER) return;
    const { log, hard: before, snapshotIndex } = server.storage;
    const key = seatKey(server.id, hard.folder);
    const stored = history.stored.get(key);
    const isNewId = !before || !history.isOf(before.history) || before.folder !== hard.folder;
    // Format 1 cannot store an id, which is then only in memory while the server replays the entries of version 1.
    const wasUnsaid = before?.folder === OTHER_FOLDER && hard.folder !== UNNAMED_FOLDER && stored?.run === server.run;
    if (stored && isNewId && !wasUnsaid) this.#checkAdmission(server, history, hard, stored.atMs);
    const kept = write.clear ? undefined : log.entryAt((write.truncateFrom ?? Infinity) - 1);
    const untouched = write.clear || write.truncateFrom !== undefined ? undefined : log.entries.at(-1);
    const last = write.entries.at(-1) ?? kept ?? untouched ?? history.committedAt(snapshotIndex)?.entry;
    const isBare = last === undefined || (write.clear && write.entries.length === 0 && isNewId);
    history.stored.set(key, {
      hard,
      run: server.run,
      last: isBare ? { index: 0, term: 0 } : last,
      atMs: this.#world.nowMs,
    });
  }

  /** Only cluster version 1 reuses an id, and only once the new folder holds an entry that shuts out the old one. */
  #checkAdmission(server: Server, history: History, hard: HardState, oldWroteAtMs: number): void {
    if (hard.folder !== UNNAMED_FOLDER) return this.#world.violate(RULE, `${server.name} takes a used folder id`);
    this.#world.reach("new folder admitted at version 1", server.id);
    // A leader knows of a commit before anyone has applied the entry.
    const isCommitted = (entry: Entry): boolean =>
      history.isCommitted(entry) || (entry.term === hard.term && history.isOnQuorum(entry));
    const isShutOut = history.memberships.some(
      ({ entry, membership, atMs }) =>
        seatOf(membership, server.id) === undefined &&
        atMs >= oldWroteAtMs &&
        isCommitted(entry) &&
        server.storage.holds(entry),
    );
    if (isShutOut) return;
    const reigns = [...history.reigns];
    if (reigns.some(([term, reign]) => term <= hard.term && reign.weaklyAdmitted.has(server.id))) {
      return this.#excuses.note("folder admitted by the last release", () => true);
    }
    this.#world.violate(RULE, `${server.name} takes its predecessor's folder id, which has not been shut out`);
  }
}
