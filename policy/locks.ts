// The arithmetic of byte-range locks. A metadata server applies it to all holders, and a client to its own.

/** The last byte that a lock can cover. A lock to the end of the file, however far that grows, ends here. */
export const LAST_LOCKED_BYTE = 2n ** 63n - 1n;

export interface LockedRange {
  exclusive: boolean;
  start: bigint;
  /** The last byte covered. */
  end: bigint;
}

export const overlaps = (a: LockedRange, b: LockedRange): boolean => a.start <= b.end && b.start <= a.end;

/** What is left of one owner's locks once it has unlocked `range`. */
export function removeRange<T extends LockedRange>(locks: readonly T[], range: LockedRange): T[] {
  return locks.flatMap((held) => {
    if (!overlaps(held, range)) return [held];
    const before = held.start < range.start ? [{ ...held, end: range.start - 1n }] : [];
    return held.end > range.end ? [...before, { ...held, start: range.end + 1n }] : before;
  });
}

/** Replaces what one owner holds in the range, and merges it with its neighbours of the same kind. */
export function addLock<T extends LockedRange>(locks: readonly T[], wanted: T): T[] {
  const merged = { ...wanted };
  const others = removeRange(locks, wanted).filter((held) => {
    const touches = held.end + 1n === wanted.start || wanted.end + 1n === held.start;
    if (!touches || held.exclusive !== wanted.exclusive) return true;
    if (held.start < merged.start) merged.start = held.start;
    if (held.end > merged.end) merged.end = held.end;
    return false;
  });
  return [...others, merged];
}

/** How an owner that held `earlier` takes `taken` back, without letting go of anything that it had. */
export function planUndo<T extends LockedRange>(earlier: readonly T[], taken: T): { lock: T[]; unlock: T[] } {
  const covered = earlier.filter((held) => overlaps(held, taken));
  return {
    lock: covered.filter(({ exclusive }) => exclusive !== taken.exclusive),
    unlock: covered.reduce((rest, held) => removeRange(rest, held), [taken]),
  };
}
