import type { ArchiveTarget } from "../../../config/archive.js";
import { FolderStore } from "./folder-store.js";
import type { ObjectStore } from "./object-store.js";

/** Opening contacts nothing. `dataFolders` are the server's own, whose disk an archive must not fill. */
export async function openStore(target: ArchiveTarget, dataFolders: readonly string[] = []): Promise<ObjectStore> {
  if (target.kind === "folder") return new FolderStore(target.path, dataFolders);
  return new (await import("./s3-store.js")).S3Store(target);
}
