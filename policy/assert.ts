// Checks of the program's own invariants. A failure is a bug, never bad input. They live in policy/ because it imports
// nothing, so every layer can use them.

export class InvariantError extends Error {
  constructor(message: string) {
    super(`internal error: ${message}`);
  }
}

export function assert(condition: unknown, message: string): asserts condition {
  if (!condition) throw new InvariantError(message);
}

/** `list[index]`, which must exist. Unlike `Array.prototype.at`, it does not count negative indexes from the end. */
export function at<T>(list: ArrayLike<T>, index: number): T {
  const item = list[index];
  if (item === undefined) throw new InvariantError(`no item at index ${index} of ${list.length}`);
  return item;
}

/** Returns a value that must be present. `what` names it in the error. */
export function required<T>(value: T | null | undefined, what: string): T {
  if (value === undefined || value === null) throw new InvariantError(`${what} is missing`);
  return value;
}
