import { type SnapshotHeader, snapshotHeaderFormat } from "../codec/stored.js";
import type { SnapshotFile, SnapshotStore } from "../ports.js";

export async function readSnapshotHeader(store: SnapshotStore, file: SnapshotFile): Promise<SnapshotHeader> {
  const header = snapshotHeaderFormat.decode(await store.readHeader(file));
  if (header.index !== file.index) throw new Error(`${file.path} holds index ${header.index}, unlike its name`);
  return header;
}
