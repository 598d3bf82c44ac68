export { AtomicFile } from "./atomic-file.js";
export { realFileSystem, type FileSystem } from "./file-system.js";
export { SNAPSHOT_FORMAT, SnapshotFolder, type SnapshotFile } from "./folder.js";
export { decodeSections, readPieces, writeSections } from "./section-file.js";
export { DamagedFileError, SectionDecoder, SectionEncoder, type FileFormat } from "./sections.js";
