// The arithmetic of byte-range locks. A metadata server applies it to the locks of all owners, and a client to its own.

/** The last byte that a lock can cover. A lock to the end of the file, however far that grows, ends here. */
export const LAST_LOCKED_BYTE = 2n ** 63n - 1n;

export interface LockedRange {
  exclusive: boolean;
  start: bigint;
  /** The last byte covered. */
  end: bigint;
}

export const overlaps = (a: LockedRange, b: LockedRange): boolean => a.start <= b.end && b.start <= a.end;

/** Returns the locks that one owner has left after it unlocks `range`. */
export function removeRange<T extends LockedRange>(locks: readonly T[], range: LockedRange): T[] {
  return locks.flatMap((held) => {
    if (!overlaps(held, range)) return [held];
    const remainders: T[] = [];
    if (held.start < range.start) remainders.push({ ...held, end: range.start - 1n });
    if (held.end > range.end) remainders.push({ ...held, start: range.end + 1n });
    return remainders;
  });
}

/** Returns one owner's locks with `wanted` in place of whatever it overlaps, merged with adjacent locks of its kind. */
export function addLock<T extends LockedRange>(locks: readonly T[], wanted: T): T[] {
  const merged = { ...wanted };
  const others: T[] = [];
  for (const held of removeRange(locks, wanted)) {
    const adjacent = held.end + 1n === wanted.start || wanted.end + 1n === held.start;
    if (adjacent && held.exclusive === wanted.exclusive) {
      if (held.start < merged.start) merged.start = held.start;
      if (held.end > merged.end) merged.end = held.end;
    } else {
      others.push(held);
    }
  }
  return [...others, merged];
}

/**
 * Returns the ranges to lock and to unlock so that an owner who has just been granted `taken` is back at `earlier`.
 * No byte of `earlier` is released on the way.
 */
export function planUndo<T extends LockedRange>(earlier: readonly T[], taken: T): { lock: T[]; unlock: T[] } {
  const covered = earlier.filter((held) => overlaps(held, taken));
  return {
    lock: covered.filter(({ exclusive }) => exclusive !== taken.exclusive),
    unlock: covered.reduce((rest, held) => removeRange(rest, held), [taken]),
  };
}
