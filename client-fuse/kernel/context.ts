import type { Operation } from '../../policy/costs.js';
import { FsError } from '../../wire/errno.js';
import type { Attr } from '../../wire/model/inode.js';
import type { Recent } from '../../wire/recent.js';
import type { Client } from '../core/client.js';
import type { DirectoryReader } from '../core/directory-reader.js';
import type { Handle } from '../core/files/handle.js';
import type { Found } from '../core/namespace.js';
import type { FuseDevice, Request } from './device.js';
import { ENTRY_BYTES, writeEntry, zeroed } from './protocol.js';

/** What the kernel believes of an inode. */
interface Node {
  lookups: number;
  /** As of the last time that a name was found to lead here. */
  nameVersion: number;
  /** Of the attributes that it was last given, and of the contents in its page cache. */
  toldVersion: number;
  pagesVersion: number;
}

/** The inodes that the kernel holds. It says when it has forgotten one, so this stays as small as its own cache. */
export class Nodes {
  private readonly nodes = new Map<number, Node>();

  get size(): number {
    return this.nodes.size;
  }

  get(ino: number): Node | undefined {
    return this.nodes.get(ino);
  }

  /** The kernel has been given an entry for the inode. */
  count({ ino, version, nameVersion }: Attr): void {
    const node = this.nodes.get(ino);
    if (!node) return void this.nodes.set(ino, { lookups: 1, nameVersion, toldVersion: version, pagesVersion: 0 });
    node.lookups++;
    node.nameVersion = nameVersion;
    node.toldVersion = version;
  }

  /** The kernel has made this change of names itself, so its own are right unless another came before. */
  renamed({ ino, nameVersion }: Attr): void {
    const node = this.nodes.get(ino);
    if (node?.nameVersion === nameVersion - 1) node.nameVersion = nameVersion;
  }

  forget(ino: number, lookups: number): void {
    const node = this.nodes.get(ino);
    if (node && (node.lookups -= lookups) <= 0) this.nodes.delete(ino);
  }
}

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

/** Hears of each read and write as the program made it. */
export type Tracer = (request: { op: Operation; ino: number; offset: number; length: number; pid: number }) => void;

export interface Context {
  client: Client;
  device: FuseDevice;
  nodes: Nodes;
  handles: Table<Handle>;
  directories: Table<DirectoryReader>;
  /** Whether a file that bypasses the page cache can still be mapped. */
  mapsDirectFiles: boolean;
  /** When each thread was last told ESTALE. The kernel repeats a call only once, so the repetition must not fail so. */
  staleAtMs: Recent<number, number>;
  tracer: Tracer | undefined;
}

/** It replies to the request, or fails. If it does neither, the reply is an empty one. */
export type Handler = (request: Request, context: Context) => unknown;

export function replyWithEntry(request: Request, { nodes }: Context, found: Found): void {
  if (request.reply(writeEntry(zeroed(ENTRY_BYTES), 0, found))) nodes.count(found.attr);
}
