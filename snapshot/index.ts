export { AtomicFile } from "./atomic-file.js";
export { realFileSystem } from "./file-system.js";
export { SNAPSHOT_FORMAT, SnapshotFolder, type SnapshotFile } from "./folder.js";
export { decodeSections, readPieces } from "./section-file.js";
export { DamagedFileError, SectionDecoder, SectionEncoder, type FileFormat } from "./sections.js";
