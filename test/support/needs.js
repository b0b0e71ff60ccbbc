import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/**
 * Returns the options of a test that needs `what`. If that is missing, the test is skipped with a note, but fails in
 * CI.
 */
export function needs(what, present) {
  return { skip: !present && !process.env.CI && `needs ${what}` };
}

export const asRoot = needs('root', process.getuid() === 0);

/** Returns the path of `program`, if it is installed. */
export function onPath(program) {
  return process.env.PATH.split(delimiter)
    .map((dir) => join(dir, program))
    .find(existsSync);
}
