// The results of stat, readdir and statfs, in the shapes of Node's classes.
import { constants } from 'node:fs';
import { BLOCK_BYTES } from '../../policy/layout/layout.js';
import type { Attr } from '../../wire/model/inode.js';
import type { Client } from '../core/client.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { STAT_BLOCK_BYTES, TOTAL_INODES } from '../posix.js';

/** The type that `statfs` reports for every FUSE mount. The library reports the same. */
const FUSE_MAGIC = 0x65735546;

export interface StatOptions<B extends boolean = false> {
  bigint?: B;
}
export type Numeric<B extends boolean> = B extends true ? bigint : number;

/** Returns a function that converts a value into the numeric type that the caller has asked for. */
function numericConverter<B extends boolean>(
  options: StatOptions<B> | undefined,
): (value: number | bigint) => Numeric<B> {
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

/** This can be used wherever Node's `Stats` or `BigIntStats` is expected. */
export type Stats<T extends number | bigint = number> = FileType &
  Record<Count | `${Time}Ms`, T> &
  Record<`${Time}Ns`, bigint> &
  Record<Time, Date>;

export function statsOf<B extends boolean>(attr: Attr, options?: StatOptions<B>): Stats<Numeric<B>> {
  const numeric = numericConverter(options);
  const fractionalMs = (ns: bigint): number => Number(ns / 1_000_000n) + Number(ns % 1_000_000n) / 1e6;
  const toMs = (ns: bigint): Numeric<B> => numeric(options?.bigint ? ns / 1_000_000n : fractionalMs(ns));
  const toDate = (ns: bigint): Date => new Date(Math.round(Number(toMs(ns))));
  const { atimeNs, mtimeNs, ctimeNs } = attr;
  return Object.assign(new FileType(attr.mode), {
    dev: numeric(0),
    ino: numeric(attr.ino),
    mode: numeric(attr.mode),
    nlink: numeric(attr.nlink),
    uid: numeric(attr.uid),
    gid: numeric(attr.gid),
    rdev: numeric(attr.rdev),
    size: numeric(attr.size),
    blksize: numeric(REQUEST_BYTES),
    blocks: numeric(Math.ceil(attr.allocatedBytes / STAT_BLOCK_BYTES)),
    atimeNs,
    mtimeNs,
    ctimeNs,
    birthtimeNs: 0n,
    atimeMs: toMs(atimeNs),
    mtimeMs: toMs(mtimeNs),
    ctimeMs: toMs(ctimeNs),
    birthtimeMs: numeric(0),
    atime: toDate(atimeNs),
    mtime: toDate(mtimeNs),
    ctime: toDate(ctimeNs),
    birthtime: new Date(0),
  });
}

export type StatsFs<T extends number | bigint = number> = Record<
  'type' | 'bsize' | 'blocks' | 'bfree' | 'bavail' | 'files' | 'ffree',
  T
>;

export async function statfsOf<B extends boolean>(
  client: Client,
  options?: StatOptions<B>,
): Promise<StatsFs<Numeric<B>>> {
  const { totalBytes, usedBytes, freeBytes } = await client.servers.totalSpace();
  const numeric = numericConverter(options);
  const blocks = (bytes: number): Numeric<B> => numeric(Math.floor(bytes / BLOCK_BYTES));
  return {
    type: numeric(FUSE_MAGIC),
    bsize: numeric(BLOCK_BYTES),
    blocks: blocks(totalBytes),
    bfree: blocks(totalBytes - usedBytes),
    bavail: blocks(freeBytes),
    files: numeric(TOTAL_INODES),
    ffree: numeric(TOTAL_INODES),
  };
}
