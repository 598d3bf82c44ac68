/**
 * The cluster version says which entry kinds, messages and records are in use. It is part of the membership, so the log
 * holds it. Every release speaks all versions from 1 up to its newest.
 *
 * 1. A voter is known by its server id alone.
 * 2. A voter is its server id and the id of its data folder.
 */
export const NEWEST_VERSION = 2;
