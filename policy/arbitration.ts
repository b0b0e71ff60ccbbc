// Which of several copies is right, when they differ though each passes its checksums.

export interface CopyState {
  /** It was being written when its device lost power. */
  suspect: boolean;
  /** Undefined while the file is being written, when versions differ for no fault. */
  version: number | undefined;
}

export interface Differences<T> {
  differ(a: T, b: T): boolean;
  /** Wherever they differ, `a` has a hole and `b` data. A device loses pages, and does not make them up. */
  differsOnlyByHoles(a: T, b: T): boolean;
}

/**
 * The copy that the evidence favours, or undefined if there is none. `eitherIsRight` says that the copies may differ
 * by writes that were never acknowledged, or that two clients made at once.
 */
export function chooseCorrectCopy<T extends CopyState>(
  copies: readonly T[],
  differences: Differences<T>,
  eitherIsRight: boolean,
): T | undefined {
  const narrow = (among: readonly T[], keep: (copy: T) => boolean): readonly T[] =>
    among.some(keep) ? among.filter(keep) : among;
  const steady = narrow(copies, ({ suspect }) => !suspect);
  const newest = narrow(steady, ({ version = 0 }) => steady.every((other) => (other.version ?? 0) <= version));
  const left = narrow(newest, (copy) => !newest.some((other) => differences.differsOnlyByHoles(copy, other)));
  const majority = left.find(
    (copy) => 2 * left.filter((other) => !differences.differ(copy, other)).length > left.length,
  );
  return majority ?? (eitherIsRight || left.every(({ suspect }) => suspect) ? left[0] : undefined);
}
