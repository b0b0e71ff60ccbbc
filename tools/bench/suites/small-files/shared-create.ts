// Four processes, each on a mount of its own, create empty files in one directory at the same time.
import { mkdirSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Job, Workspace } from '../comparison/job.js';
import { scaled } from '../comparison/settings.js';
import { measureProcesses, PROCESSES } from './processes.js';

const DIRECTORY = 'shared';
const FILES_PER_PROCESS = scaled(1500);

async function measureSharedCreate({ dir, dirOnEachMount }: Workspace): Promise<number> {
  mkdirSync(join(dir, DIRECTORY));
  const dirs = dirOnEachMount.map((path) => join(path, DIRECTORY));
  const rate = await measureProcesses('write', dirs, { files: FILES_PER_PROCESS, fileBytes: 0 });
  const listed = readdirSync(join(dir, DIRECTORY)).length;
  const created = PROCESSES * FILES_PER_PROCESS;
  if (listed !== created) throw new Error(`${join(dir, DIRECTORY)} lists ${listed} of the ${created} new files`);
  return rate;
}

export const SHARED_CREATE_JOB: Job = {
  name: 'shared-create',
  unit: 'files/s',
  mounts: PROCESSES,
  measure: measureSharedCreate,
};
