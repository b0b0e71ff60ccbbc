// Compares file systems at everyday work with small files: reading what another mount has written, creating from
// several mounts, git, and Python's imports. The jobs are in small-files/.
//
//     npm run bench -- small-files [NAME=DIR[,ANOTHER_MOUNT_OF_IT]...]...
//
// docs/benchmarking.md describes the environment variables ROUNDS, JOBS, SCALE and TARGETS.
import { compareTargets } from './comparison/compare.js';
import { COLD_READ_JOBS } from './small-files/cold-reads.js';
import { GIT_JOBS } from './small-files/git.js';
import { PYTHON_JOBS } from './small-files/python.js';
import { SHARED_CREATE_JOB } from './small-files/shared-create.js';

await compareTargets([...COLD_READ_JOBS, SHARED_CREATE_JOB, ...GIT_JOBS, ...PYTHON_JOBS]);
