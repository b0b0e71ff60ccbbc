import { LRUCache } from 'lru-cache';
import { filesetOf, rootOf } from '../../../policy/filesets.js';
import { clamp } from '../../../policy/numbers.js';
import { MAX_RESERVED_INODES } from '../../../wire/calls/metadata.js';
import type { Session } from '../session.js';

/** Numbers that are not used are lost, so the first reservation is small, and each further one is larger. */
const FIRST_COUNT = 64;
const GROWTH = 4;
const FILESETS = 256;

interface Reserved {
  /** Each range runs from `next` up to, but not including, `end`. */
  ranges: { next: number; end: number }[];
  left: number;
  /** The size of the last reservation. */
  count: number;
  reserving: boolean;
}

/** The inode numbers that this client may give to the inodes which it makes by itself. */
export class InodeNumbers {
  private readonly reserved = new LRUCache<number, Reserved>({ max: FILESETS });

  constructor(private readonly session: Session) {}

  /** Returns a number for a new inode in the directory, or undefined if none has arrived yet. */
  take(directory: number): number | undefined {
    const reserved = this.refill(directory);
    const range = reserved.ranges[0];
    if (!range) return undefined;
    const ino = range.next++;
    reserved.left--;
    if (range.next === range.end) reserved.ranges.shift();
    return ino;
  }

  /** Reserves more numbers in the background, once half of the last reservation is used. */
  private refill(directory: number): Reserved {
    const fileset = filesetOf(directory);
    const reserved = this.reserved.get(fileset) ?? { ranges: [], left: 0, count: 0, reserving: false };
    this.reserved.set(fileset, reserved);
    if (reserved.reserving || 2 * reserved.left > reserved.count) return reserved;
    const count = clamp(GROWTH * reserved.count, FIRST_COUNT, MAX_RESERVED_INODES);
    reserved.reserving = true;
    this.session
      .call('reserveInodes', { ino: rootOf(fileset), count })
      .then((first) => {
        reserved.ranges.push({ next: first, end: first + count });
        Object.assign(reserved, { left: reserved.left + count, count });
      })
      .catch(() => {
        // Without numbers, the server makes the inodes, and reports the error if that fails too.
      })
      .finally(() => {
        reserved.reserving = false;
      });
    return reserved;
  }
}
