import { constants } from 'node:fs';
import { BLOCK_BYTES } from '../../policy/layout.js';
import type { Attr } from '../../wire/model/inode.js';
import type { Client } from '../core/client.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { TOTAL_INODES } from '../posix.js';

const FUSE_MAGIC = 0x65735546;

export interface StatOptions<B extends boolean = false> {
  bigint?: B;
}
export type Numeric<B extends boolean> = B extends true ? bigint : number;

function numeric<B extends boolean>(options: StatOptions<B> | undefined): (value: number | bigint) => Numeric<B> {
  return (value) => (options?.bigint ? BigInt(value) : Number(value)) as Numeric<B>;
}

class FileType {
  readonly #type: number;

  constructor(mode: number) {
    this.#type = mode & constants.S_IFMT;
  }

  isFile(): boolean {
    return this.#type === constants.S_IFREG;
  }

  isDirectory(): boolean {
    return this.#type === constants.S_IFDIR;
  }

  isSymbolicLink(): boolean {
    return this.#type === constants.S_IFLNK;
  }

  isFIFO(): boolean {
    return this.#type === constants.S_IFIFO;
  }

  isSocket(): boolean {
    return this.#type === constants.S_IFSOCK;
  }

  isBlockDevice(): boolean {
    return this.#type === constants.S_IFBLK;
  }

  isCharacterDevice(): boolean {
    return this.#type === constants.S_IFCHR;
  }
}

export class Dirent<N extends string | Buffer = string> extends FileType {
  constructor(
    readonly name: N,
    readonly parentPath: N,
    readonly ino: number,
    /** The `S_IFMT` bits of the mode. */
    readonly type: number,
  ) {
    super(type);
  }
}

type Time = 'atime' | 'mtime' | 'ctime' | 'birthtime';
type Count = 'dev' | 'ino' | 'mode' | 'nlink' | 'uid' | 'gid' | 'rdev' | 'size' | 'blksize' | 'blocks';

/** Fits where Node's `Stats` or `BigIntStats` is expected. */
export type Stats<T extends number | bigint = number> = FileType &
  Record<Count | `${Time}Ms`, T> &
  Record<`${Time}Ns`, bigint> &
  Record<Time, Date>;

export function statsOf<B extends boolean>(attr: Attr, options?: StatOptions<B>): Stats<Numeric<B>> {
  const count = numeric(options);
  const ms = (ns: bigint): number => Number(ns / 1_000_000n) + Number(ns % 1_000_000n) / 1e6;
  const inMs = (ns: bigint): Numeric<B> => count(options?.bigint ? ns / 1_000_000n : ms(ns));
  const date = (ns: bigint): Date => new Date(Math.round(Number(inMs(ns))));
  const { atimeNs, mtimeNs, ctimeNs } = attr;
  return Object.assign(
    new FileType(attr.mode),
    { dev: count(0), ino: count(attr.ino), mode: count(attr.mode), nlink: count(attr.nlink) },
    { uid: count(attr.uid), gid: count(attr.gid), rdev: count(attr.rdev), size: count(attr.size) },
    {
      blksize: count(REQUEST_BYTES),
      blocks: count(Math.ceil(attr.allocatedBytes / 512)),
      ...{ atimeNs, mtimeNs, ctimeNs, birthtimeNs: 0n },
      ...{ atimeMs: inMs(atimeNs), mtimeMs: inMs(mtimeNs), ctimeMs: inMs(ctimeNs), birthtimeMs: count(0) },
      ...{ atime: date(atimeNs), mtime: date(mtimeNs), ctime: date(ctimeNs), birthtime: new Date(0) },
    },
  );
}

export type StatsFs<T extends number | bigint = number> = Record<
  'type' | 'bsize' | 'blocks' | 'bfree' | 'bavail' | 'files' | 'ffree',
  T
>;

export async function spaceOf<B extends boolean>(
  client: Client,
  options?: StatOptions<B>,
): Promise<StatsFs<Numeric<B>>> {
  const { totalBytes, usedBytes, freeBytes } = await client.servers.totalSpace();
  const count = numeric(options);
  const blocks = (bytes: number): Numeric<B> => count(Math.floor(bytes / BLOCK_BYTES));
  return {
    type: count(FUSE_MAGIC),
    bsize: count(BLOCK_BYTES),
    blocks: blocks(totalBytes),
    bfree: blocks(totalBytes - usedBytes),
    bavail: blocks(freeBytes),
    files: count(TOTAL_INODES),
    ffree: count(TOTAL_INODES),
  };
}
