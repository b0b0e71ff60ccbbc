import { FsError } from '../../base/errno.js';
import { isDirectory, isRegular } from '../../wire/model/inode.js';
import type { Client } from '../core/client.js';
import type { DirectoryReader } from '../core/directory-reader.js';
import type { Handle } from '../core/files/handle.js';
import type { AttrResult } from '../core/namespace.js';
import type { Tracer } from '../mounted.js';
import type { FuseDevice, FuseRequest } from './device.js';
import type { Nodes } from './nodes.js';
import { ENTRY_BYTES, writeEntry, zeroed } from './protocol.js';
import type { Repeats } from './repeats.js';

/** Things that the kernel names by number. */
export class Table<T> {
  private readonly items = new Map<number, T>();
  private last = 0;

  add(item: T): number {
    this.items.set(++this.last, item);
    return this.last;
  }

  get(number: number): T {
    const item = this.items.get(number);
    if (!item) throw new FsError('EBADF');
    return item;
  }

  take(number: number): T {
    const item = this.get(number);
    this.items.delete(number);
    return item;
  }
}

export interface Context {
  client: Client;
  device: FuseDevice;
  nodes: Nodes;
  handles: Table<Handle>;
  directories: Table<DirectoryReader>;
  /** Whether a file that bypasses the page cache can still be mapped. */
  mapsDirectFiles: boolean;
  /** Whether a program can write elsewhere than at the end through a descriptor with `O_APPEND`. */
  mayIgnoreAppend: boolean;
  repeats: Repeats;
  tracer: Tracer | undefined;
}

/** It replies to the request, or fails. If it does neither, the reply is an empty one. */
export type Handler = (request: FuseRequest, context: Context) => unknown;

/**
 * For how long the kernel may use a name without asking. We notice a name that has been replaced only when a file or a
 * directory is opened. The kernel follows a symbolic link, and opens a FIFO or a socket, without a word to us.
 */
export function nameLifeMs(request: FuseRequest, { repeats }: Context, { attr, validMs }: AttrResult): number {
  return (isRegular(attr) || isDirectory(attr)) && !repeats.includes(request) ? validMs : 0;
}

export function replyWithEntry(request: FuseRequest, context: Context, name: string, found: AttrResult): void {
  const lifeMs = nameLifeMs(request, context, found);
  if (request.reply(writeEntry(zeroed(ENTRY_BYTES), 0, found, lifeMs)))
    context.nodes.count(found.attr, lifeMs, { parent: request.ino, name });
}
