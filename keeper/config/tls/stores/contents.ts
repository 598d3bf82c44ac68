import type { KeyObject, X509Certificate } from "node:crypto";

export interface KeyEntry {
  readonly key: KeyObject;
  /** The key's own certificate comes first. */
  readonly chain: readonly X509Certificate[];
}

export interface StoreContents {
  /** Decrypts the keys, which a trust store may hold under another password. */
  keys(): KeyEntry[];
  readonly trusted: readonly X509Certificate[];
}

/** Its message follows the file's name. Any other error from a reader means that the file is damaged. */
export class StoreFault extends Error {}

export const WRONG_PASSWORD = "does not open: its password is missing or wrong, or it is damaged";
export const WRONG_KEY_PASSWORD = "holds a key that the store's password does not open";
