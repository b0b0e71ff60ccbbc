// Decides which copy is correct when the copies of a stripe differ although each passes its checksums.

import { preferring } from '../numbers.js';

export interface CopyState {
  /** The copy was being written when its device lost power. */
  suspect: boolean;
  /** The version is undefined while the file is being written, because versions then differ without any fault. */
  version: number | undefined;
}

export interface Differences<T> {
  differ(a: T, b: T): boolean;
  /**
   * True if `a` has a hole and `b` has data wherever they differ. A device can lose pages, but does not invent them.
   */
  differsOnlyByHoles(a: T, b: T): boolean;
}

/**
 * Returns the copy that is most likely correct, or undefined if nothing shows which one that is. Pass `eitherIsRight`
 * if the copies may differ by writes that were never acknowledged, or that two clients made at the same time.
 */
export function chooseCorrectCopy<T extends CopyState>(
  copies: readonly T[],
  differences: Differences<T>,
  eitherIsRight: boolean,
): T | undefined {
  const trusted = preferring(copies, ({ suspect }) => !suspect);
  const newest = preferring(trusted, ({ version = 0 }) => trusted.every((other) => (other.version ?? 0) <= version));
  const complete = preferring(newest, (copy) => !newest.some((other) => differences.differsOnlyByHoles(copy, other)));
  const votesFor = (copy: T): number => complete.filter((other) => !differences.differ(copy, other)).length;
  const majority = complete.find((copy) => 2 * votesFor(copy) > complete.length);
  if (majority) return majority;
  // If every remaining copy lost power while it was written, none has a better claim than the others.
  return eitherIsRight || complete.every(({ suspect }) => suspect) ? complete[0] : undefined;
}
