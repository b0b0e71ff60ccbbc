// Runs MooseFS from Debian's packages, with one copy of the data and no trash. This needs root. MooseFS refuses a
// loopback address, so it runs in a network namespace that has no link to the outside.
import { spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { NICENESS } from '../../../../daemons/process/tuning.js';
import { withCleanUp, withDirectory } from '../harness/clean-up.js';
import { ON_DISK } from '../harness/cluster.js';
import { runProgram, type Argument } from '../harness/programs.js';
import type { Target } from './targets.js';

/** The argument with which a comparison starts MooseFS. */
export const MOOSEFS = 'moosefs';

const NAMESPACE = `motley-bench-${process.pid}`;
/** An address that is reserved for documentation. */
const ADDRESS = '192.0.2.1';
const FIRST_PORT = 9501;
/** The chunk servers have registered with the master by then. */
const START_MS = 3000;
/** Its processes get the priority that ours give themselves. */
const COMMON_SETTINGS = { WORKING_USER: 'root', WORKING_GROUP: 'root', NICE_LEVEL: NICENESS, DISABLE_OOM_KILLER: 0 };

function runInside(...command: Argument[]): Promise<string> {
  // The daemons would keep our pipes open. Entering only the network namespace keeps their mounts visible to us.
  return runProgram('sh', ['-c', 'exec "$@" >/dev/null', 'sh', 'nsenter', `--net=/run/netns/${NAMESPACE}`, ...command]);
}

async function startDaemon(program: string, dir: string, settings: Record<string, Argument>): Promise<void> {
  const lines = Object.entries({ ...COMMON_SETTINGS, DATA_PATH: dir, ...settings }).map((pair) => pair.join('='));
  writeFileSync(`${dir}.cfg`, `${lines.join('\n')}\n`);
  await runInside(program, '-c', `${dir}.cfg`, 'start');
}

async function startServers(dir: string, dataDirs: readonly string[]): Promise<void> {
  const write = (name: string, text: string): string => {
    writeFileSync(join(dir, name), text);
    return join(dir, name);
  };
  mkdirSync(join(dir, 'master'));
  write('master/metadata.mfs', 'MFSM NEW');
  await startDaemon('mfsmaster', join(dir, 'master'), {
    EXPORTS_FILENAME: write('exports', '* / rw,alldirs,admin,maproot=0:0\n'),
    TOPOLOGY_FILENAME: write('topology', ''),
  });
  for (const [index, dataDir] of dataDirs.entries()) {
    mkdirSync(dataDir, { recursive: true });
    mkdirSync(join(dir, `chunks${index}`));
    await startDaemon('mfschunkserver', join(dir, `chunks${index}`), {
      HDD_CONF_FILENAME: write(`disks${index}`, `${dataDir}\n`),
      MASTER_HOST: ADDRESS,
      CSSERV_LISTEN_PORT: FIRST_PORT + index,
      // This turns off its scrub.
      HDD_TEST_SPEED: 0,
    });
  }
  await sleep(START_MS);
}

function stop(mountPoints: readonly string[]): void {
  for (const path of mountPoints) spawnSync('umount', ['--lazy', path], { stdio: 'inherit' });
  // Only the processes that we have started are in the namespace.
  const pids = spawnSync('ip', ['netns', 'pids', NAMESPACE], { encoding: 'utf8' }).stdout.split('\n').filter(Boolean);
  if (pids.length > 0) spawnSync('sh', ['-c', 'kill -KILL "$@"', 'sh', ...pids]);
  spawnSync('ip', ['netns', 'delete', NAMESPACE], { stdio: 'inherit' });
}

/** Runs `work` with a new MooseFS, which has a chunk server for each of `dataDirs`, and this many mounts. */
export function withMooseFs<T>(
  dataDirs: readonly string[],
  mounts: number,
  work: (target: Target) => Promise<T>,
): Promise<T> {
  return withDirectory(ON_DISK, (dir) => {
    const mountPoints: string[] = [];
    const run = async (): Promise<T> => {
      await runProgram('ip', ['netns', 'add', NAMESPACE]);
      await runInside('ip', 'link', 'set', 'lo', 'up');
      await runInside('ip', 'address', 'add', `${ADDRESS}/32`, 'dev', 'lo');
      await startServers(dir, dataDirs);
      while (mountPoints.length < mounts) {
        const path = join(dir, `mount${mountPoints.length}`);
        mkdirSync(path);
        await runInside('mfsmount', path, '-H', ADDRESS, '-o', `mfsnice=${NICENESS},allow_other`);
        mountPoints.push(path);
        await runInside('mfssetgoal', 1, path);
        await runInside('mfssettrashtime', 0, path);
      }
      return work({ name: MOOSEFS, mountPoints, isOwn: false });
    };
    return withCleanUp(() => stop(mountPoints), run);
  });
}
