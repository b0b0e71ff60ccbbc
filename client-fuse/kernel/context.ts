// What the handlers of one mount share.
import { FsError } from '../../base/errno.js';
import type { Client } from '../core/client.js';
import type { DirectoryReader } from '../core/directory-reader.js';
import type { Handle } from '../core/files/handle.js';
import type { Tracer } from '../mounted.js';
import type { FuseDevice } from './device.js';
import type { MissingNames } from './missing-names.js';
import type { Nodes } from './nodes.js';
import type { FuseRequest } from './request.js';
import type { EstaleRetries } from './retries.js';

/** Open files or directories, by the number (`fh`) that the kernel knows them by. No number is used twice. */
export class HandleTable<T> {
  private readonly items = new Map<number, T>();
  private lastFh = 0;

  add(item: T): number {
    this.lastFh++;
    this.items.set(this.lastFh, item);
    return this.lastFh;
  }

  get(fh: number): T {
    const item = this.items.get(fh);
    if (!item) throw new FsError('EBADF');
    return item;
  }

  remove(fh: number): T {
    const item = this.get(fh);
    this.items.delete(fh);
    return item;
  }
}

export interface Context {
  client: Client;
  device: FuseDevice;
  nodes: Nodes;
  missingNames: MissingNames;
  /** The old names of renamed directories that the kernel has yet to drop, by the thread that has met them. */
  nameDrops: Map<number, Promise<void>>;
  /** Whether the kernel can make a name expire without dropping it. */
  canExpireNames: boolean;
  handles: HandleTable<Handle>;
  directories: HandleTable<DirectoryReader>;
  /** Whether the kernel allows `mmap` of a file that bypasses the page cache. */
  canMapDirectFiles: boolean;
  /** Whether the kernel has `RWF_NOAPPEND`, with which a descriptor with `O_APPEND` can write at any offset. */
  supportsRwfNoappend: boolean;
  retries: EstaleRetries;
  tracer: Tracer | undefined;
}

/**
 * Serves one kind of request, and may return a promise. If it throws, the driver replies with the error. If it finishes
 * without having replied, the driver sends an empty reply, which means success.
 */
export type Handler = (request: FuseRequest, context: Context) => unknown;
