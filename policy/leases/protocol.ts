// The lease protocol, without clocks or sockets. A lease lets a client cache an inode until the inode's server recalls
// it. table.ts is the server's side, and holdings.ts the client's.
//
// All the leases that a client has from one server share one short term, which any call can extend. The client counts
// the term from before it asked, so it always ends there first. A server therefore need not wait for a silent client
// beyond the end of its term. A lease outlives a lapse of the term, unless it was recalled in the meantime.
//
// Safety rests on order. Grants and recalls are notices in one stream for each connection, and a reply that extends the
// term comes after all earlier notices. A client thus learns of every recall before it gets a longer term. When the
// connection ends, so do its leases.

export const NONE = 0;
/** Nobody else changes the inode's permissions, owner, extended attributes or names. */
export const ACCESS = 1;
/** Nobody else changes the inode at all. For a directory that includes its entries. */
export const SHARED = 2;
/** Nobody else reads the inode either, so its holder may delay changes. */
export const EXCLUSIVE = 3;
export type Level = typeof NONE | typeof ACCESS | typeof SHARED | typeof EXCLUSIVE;

export const TERM_MS = 2000;
/** A client has at most this many leases, from all its servers together. */
export const MAX_CLIENT_LEASES = 100_000;

/**
 * The client now has `level` on `ino`. What it has cached from before the inode's `version` is not covered. In place of
 * a version, a notice can have `RECALLED` or `UNCHANGED`.
 */
export type Notice = [ino: number, level: Level, version: number];

/** The level has been lowered, and the server waits for the client to confirm that. */
export const RECALLED = -1;
/** The level has changed through the client's own call, and the lease covers the same versions as before. */
export const UNCHANGED = 0;

export function lowerOf(a: Level, b: Level): Level {
  return a < b ? a : b;
}
