// The first mount writes new files in each round, and the second mount, which has never seen them, reads them.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { at } from '../../../../policy/assert.js';
import { sourceArchive } from '../comparison/inputs.js';
import type { Job, Workspace } from '../comparison/job.js';
import { scaled } from '../comparison/settings.js';
import { measureTreeRead, unpack } from '../comparison/trees.js';
import { measureProcesses, PROCESSES } from './processes.js';

const DIRECTORY = 'cold';
const SHARE = { files: scaled(3000 / PROCESSES), fileBytes: 3901 };

async function measureColdRead({ dir, dirOnEachMount }: Workspace): Promise<number> {
  mkdirSync(join(dir, DIRECTORY));
  await measureProcesses('write', [join(dir, DIRECTORY)], SHARE);
  return measureProcesses('read', [join(at(dirOnEachMount, 1), DIRECTORY)], SHARE);
}

async function measureColdTreeRead({ dir, dirOnEachMount, scratchDir }: Workspace): Promise<number> {
  await unpack(await sourceArchive(scratchDir), dir);
  return measureTreeRead(at(dirOnEachMount, 1));
}

export const COLD_READ_JOBS: Job[] = [
  { name: 'cold-small-read', unit: 'files/s', mounts: 2, measure: measureColdRead },
  { name: 'cold-tree-read', unit: 'files/s', mounts: 2, measure: measureColdTreeRead },
];
