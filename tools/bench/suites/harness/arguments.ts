// The arguments that scripts/bench.js passes on to a suite.
export const suiteArguments = process.argv.slice(2);

/** The whole number at `position` of the arguments, or `fallback` if none is given. Exits if it is not valid. */
export function countArgument(position: number, { fallback, min }: { fallback: number; min: number }): number {
  const text = suiteArguments[position];
  const count = Number(text ?? fallback);
  if (Number.isInteger(count) && count >= min) return count;
  console.error(`"${text}" is not a whole number of at least ${min}`);
  process.exit(2);
}
