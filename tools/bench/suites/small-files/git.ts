// Clones a local repository of the source tree onto the target, and then asks for the clone's status.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { madeOnce, TREE_FILES, writeSourceTree } from '../comparison/inputs.js';
import type { Job, Workspace } from '../comparison/job.js';
import { syncDirectory } from '../comparison/trees.js';
import { measureSeconds } from '../harness/figures.js';
import { runProgram } from '../harness/programs.js';

const CLONE = 'clone';
/** The user's own configuration must not affect the figures, and the user's variables must not select a repository. */
const ENVIRONMENT: NodeJS.ProcessEnv = {
  ...Object.fromEntries(
    Object.keys(process.env).flatMap((name) => (name.startsWith('GIT_') ? [[name, undefined]] : [])),
  ),
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_CONFIG_NOSYSTEM: '1',
};
/** Random bytes do not compress, and a garbage collection would go on in the background while the jobs run. */
const ORIGIN_SETTINGS = ['core.compression=0', 'gc.auto=0', 'user.name=bench', 'user.email=bench@example.org'];

function git(...args: string[]): Promise<string> {
  return runProgram('git', args, ENVIRONMENT);
}

/** A bare repository with one commit, in one pack. */
const origin = madeOnce(async (scratchDir) => {
  const repository = join(scratchDir, 'origin.git');
  const tree = join(scratchDir, 'origin');
  writeSourceTree(tree);
  await git('init', '--quiet', '--bare', repository);
  const options = ['--git-dir', repository, '--work-tree', tree, ...ORIGIN_SETTINGS.flatMap((text) => ['-c', text])];
  await git('-C', tree, ...options, 'add', '.');
  await git(...options, 'commit', '--quiet', '--message', 'Add the tree');
  await git(...options, 'repack', '--quiet', '-a', '-d', '--window=0');
  rmSync(tree, { recursive: true });
  return repository;
});

async function measureClone({ dir, scratchDir }: Workspace): Promise<number> {
  const repository = await origin(scratchDir);
  const seconds = await measureSeconds(async () => {
    // With --no-local, git receives and indexes a pack as it would from a server.
    await git('clone', '--quiet', '--no-local', repository, join(dir, CLONE));
    await syncDirectory(join(dir, CLONE));
  });
  return TREE_FILES / seconds;
}

async function measureStatus({ dir }: Workspace): Promise<number> {
  const seconds = await measureSeconds(async () => {
    const changes = await git('-C', join(dir, CLONE), 'status', '--porcelain');
    if (changes) throw new Error(`the new clone in ${dir} differs from its commit:\n${changes}`);
  });
  return TREE_FILES / seconds;
}

export const GIT_JOBS: Job[] = [
  { name: 'git-clone', unit: 'files/s', measure: measureClone },
  { name: 'git-status', unit: 'files/s', needs: 'git-clone', measure: measureStatus },
];
