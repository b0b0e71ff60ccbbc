// The generated inputs of the jobs, which are the same in every run.
import { createHash } from 'node:crypto';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { KIB } from '../harness/figures.js';
import { seededBytes } from '../harness/files.js';
import { runProgram } from '../harness/programs.js';
import { scaled } from './settings.js';

export const TREE_FILES: number = scaled(10_000);
/** The name of the source tree's top directory in its archive. */
export const TREE_NAME = 'tree';

/** Makes an input under the scratch directory, and returns its path. */
type MakeInput = (scratchDir: string) => Promise<string>;

/** Puts off making an input until a job asks for it, and then keeps it for the rest of the run. */
export function madeOnce(make: MakeInput): MakeInput {
  let path: Promise<string> | undefined;
  return (scratchDir) => (path ??= make(scratchDir));
}

/** Writes files that are sized like source files: most have a few KiB, and some up to 64 KiB. */
export function writeSourceTree(tree: string): void {
  let draws = 0;
  const randomBelow = (limit: number): number =>
    createHash('md5').update(`tree/${draws++}`).digest().readUIntLE(0, 6) % limit;
  for (let index = 0; index < TREE_FILES; index++) {
    const dir = join(tree, `d${Math.floor(index / 500)}`, `d${Math.floor(index / 20)}`);
    mkdirSync(dir, { recursive: true });
    const sizeLimit = KIB << randomBelow(7);
    writeFileSync(join(dir, `f${index}.c`), seededBytes(index, 100 + randomBelow(sizeLimit)));
  }
}

/** An input that is a tar archive of one directory, which `write` creates and fills. */
export function archiveOf(name: string, write: (dir: string) => void): MakeInput {
  return madeOnce(async (scratchDir) => {
    const dir = join(scratchDir, name);
    write(dir);
    await runProgram('tar', ['-cf', `${dir}.tar`, '-C', scratchDir, name]);
    rmSync(dir, { recursive: true });
    return `${dir}.tar`;
  });
}

export const sourceArchive: MakeInput = archiveOf(TREE_NAME, writeSourceTree);
