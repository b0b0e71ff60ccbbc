import type { StoredObject } from '../../../policy/layout/file-layout.js';
import type { ObjectAccess, ObjectStatus } from '../../../wire/calls/data.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';
import type { DataServers } from './servers.js';
import type { WriteStamper } from './write-stamper.js';

/** The user who is charged for requests that a program waits for but that belong to no handle, such as a truncation. */
export const ROOT_UID = 0;

/** After a 'change' an object has data that is not synced. After a 'sync' everything in it is durable. */
export type RequestKind = 'change' | 'sync';

/**
 * What the transfers in read.ts, write.ts and copies.ts need from a file. `PlacedFile` implements it.
 *
 * A transfer also takes the `FileState` that it began with, and uses that layout throughout, because `state` here can
 * change at any `await`.
 */
export interface FileIo {
  readonly attr: Attr;
  /** The newest state that this client has seen. */
  readonly state: FileState;
  readonly servers: DataServers;
  readonly stamper: WriteStamper;
  /** Returns the fields that every request to `copy` carries. `hasOtherCopy` is false by default. */
  accessTo(copy: StoredObject, state: FileState, uid: number, hasOtherCopy?: boolean): ObjectAccess;
  /** Records what a data server has reported about `copy` in its reply. */
  recordReply(copy: StoredObject, reply: ObjectStatus, kind: RequestKind): void;
  /**
   * Takes `copy` out of use until the keeper has healed it. An `error` with the code ERETRY says that the copy is only
   * unreachable, and any other that it is damaged. Does nothing if the layout has changed since `state`.
   */
  markStale(copy: StoredObject, state: FileState, error: unknown): Promise<void>;
  /** Logs an error with the file's path. The caller does not wait while the path is looked up. */
  logError(error: unknown, message: string): void;
}
