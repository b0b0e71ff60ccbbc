import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The options of a test that needs `what`. Without it, the test is skipped aloud; in CI it runs anyway, and fails. */
export function needs(what, present) {
  return { skip: !present && !process.env.CI && `needs ${what}` };
}

export const asRoot = needs('root', process.getuid() === 0);

/** The path of `program`, if it is installed. */
export function onPath(program) {
  return process.env.PATH.split(delimiter)
    .map((dir) => join(dir, program))
    .find(existsSync);
}
