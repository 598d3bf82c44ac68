/** What the metrics say of the archive, or of `s3_snapshot`. */
export interface UploadFigures {
  lagMs: number;
  isFailing: boolean;
  failures: number;
  bytes: number;
  gaps: number;
}

/** By the name of the section in the config. */
export type UploadsByTarget = ReadonlyMap<string, Readonly<UploadFigures>>;
