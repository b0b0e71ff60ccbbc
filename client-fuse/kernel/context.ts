import { FsError } from '../../wire/errno.js';
import type { Client } from '../core/client.js';
import type { DirectoryReader } from '../core/directory-reader.js';
import type { Handle } from '../core/files/handle.js';
import type { Found } from '../core/namespace.js';
import type { Tracer } from '../mounted.js';
import type { FuseDevice, Request } from './device.js';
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
  repeats: Repeats;
  tracer: Tracer | undefined;
}

/** It replies to the request, or fails. If it does neither, the reply is an empty one. */
export type Handler = (request: Request, context: Context) => unknown;

export function replyWithEntry(request: Request, { nodes }: Context, name: string, found: Found): void {
  if (request.reply(writeEntry(zeroed(ENTRY_BYTES), 0, found))) nodes.count(found, request.ino, name);
}
