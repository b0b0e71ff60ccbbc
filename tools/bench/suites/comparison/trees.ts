// Operations on directories and trees that the jobs of both comparisons use.
import { measureSeconds } from '../harness/figures.js';
import { withFileHandle } from '../harness/files.js';
import { runProgram } from '../harness/programs.js';
import { TREE_FILES, TREE_NAME } from './inputs.js';

/** A job that changes names ends with this, so that the work which a mount has deferred counts in the job's time. */
export function syncDirectory(dir: string): Promise<void> {
  return withFileHandle(dir, 'r', (handle) => handle.sync());
}

export async function unpack(archive: string, dir: string): Promise<void> {
  await runProgram('tar', ['-xf', archive, '-C', dir]);
  await syncDirectory(dir);
}

/** Reads every file of the source tree in `dir`, and returns the files per second. */
export async function measureTreeRead(dir: string): Promise<number> {
  // The archive goes into a pipe, because tar does not read the files if its output is /dev/null.
  const args = ['-o', 'pipefail', '-c', 'tar -cf - -C "$0" "$1" | wc -c', dir, TREE_NAME];
  return TREE_FILES / (await measureSeconds(() => runProgram('bash', args)));
}
