// The settings of a comparison, which come from the environment. docs/benchmarking.md describes them.

/** Ends a suite that was started with a wrong argument or setting. */
export function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

function readNumber(name: string, fallback: number, expected: string, isValid: (value: number) => boolean): number {
  const value = Number(process.env[name] ?? fallback);
  return value > 0 && isValid(value)
    ? value
    : refuse(`${name} must be ${expected} above 0, not "${process.env[name]}"`);
}

function readPattern(name: string): RegExp {
  try {
    return new RegExp(process.env[name] ?? '');
  } catch {
    return refuse(`${name} must be a regular expression, not "${process.env[name]}"`);
  }
}

export const ROUNDS: number = readNumber('ROUNDS', 3, 'a whole number', Number.isInteger);
export const SCALE: number = readNumber('SCALE', 1, 'a number', Number.isFinite);
export const SELECTED_JOBS: RegExp = readPattern('JOBS');

/** Multiplies a count by the scale. The result is a whole number of at least 1. */
export function scaled(count: number): number {
  return Math.max(1, Math.round(count * SCALE));
}
