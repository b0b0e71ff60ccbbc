import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import t from 'tap';
import { mountsFrom } from '../../../dist/client-fuse/mounts.js';
import { inspectProcess, listRunning, SUPERVISOR } from '../../../dist/daemons/process/processes.js';
import { spawnDetached } from '../../../dist/daemons/process/spawn.js';
import { sh, startCluster, until } from '../../support/cluster.js';
import { MOTLEY } from '../../support/command.js';
import { asRoot } from '../../support/needs.js';

const cluster = await startCluster(t, ['--ssd', 1]);
const { dir, mnt } = cluster;
const forceDown = () => cluster.attempt('down', dir, '--force');
const leftovers = () => [...listRunning(dir), ...mountsFrom(dir).map(({ path }) => path)];

/** Kills the process at the end of the test if it still runs. Returns a function that says whether it is alive. */
function trackProcess(t, pid) {
  const { started } = inspectProcess(pid) ?? {};
  const isAlive = () => started !== undefined && inspectProcess(pid)?.started === started;
  t.teardown(() => {
    if (isAlive()) process.kill(pid, 'SIGKILL');
  });
  return isAlive;
}

await t.test('concurrent runs of down all succeed, whichever of them unmounts', async (t) => {
  await Promise.all(['b', 'c'].map((name) => cluster.mount(name)));
  for (const result of await Promise.all([forceDown(), forceDown(), forceDown()]))
    t.match(result, { status: 0, stderr: /^$/ });
  t.same(leftovers(), []);
});

await t.test('down stops processes that have been spawned, but have not yet registered', async (t) => {
  const commands = {
    mds0: ['mds', '--cluster', dir, '--id', 'mds0'],
    [SUPERVISOR]: ['supervise', dir],
  };
  const starts = Object.entries(commands).map(([name, args]) => {
    spawnDetached(dir, name, args).catch(() => {
      // The start is meant to fail, because `down` stops the process.
    });
    const pid = Number(readFileSync(`/proc/self/task/${process.pid}/children`, 'utf8').trim().split(' ').at(-1));
    process.kill(pid, 'SIGSTOP');
    return { name, isAlive: trackProcess(t, pid) };
  });
  t.match(await forceDown(), { status: 0 });
  for (const { name, isAlive } of starts) t.notOk(isAlive(), name);
});

await t.test('a server does not start if its parent was killed before recording it', async (t) => {
  const starter = `const options = { detached: true, stdio: ['ignore', 'ignore', 'ignore', 'ipc'] };
    const { pid } = child_process.spawn(process.execPath, process.argv.slice(1), options);
    process.kill(pid, 'SIGSTOP');
    fs.writeSync(1, String(pid));
    process.kill(process.pid, 'SIGKILL');`;
  const { stdout } = spawnSync(process.execPath, ['-e', starter, MOTLEY, 'mds', '--cluster', dir, '--id', 'mds0']);
  const isAlive = trackProcess(t, Number(stdout));
  process.kill(Number(stdout), 'SIGCONT');
  await until('it has ended or started', () => !isAlive() || leftovers().length > 0);
  t.same(leftovers(), []);
});

await t.test('a mount that cannot be unmounted is named, and keeps no process running', asRoot, async (t) => {
  await cluster.up();
  await sh('mount --no-canonicalize -t tmpfs cover "$1"', mnt);
  const result = await forceDown();
  const names = listRunning(dir);
  await sh('umount --no-canonicalize -t tmpfs "$1"', mnt);
  t.match(result, { status: 1, stderr: /cover is mounted over .*; unmount that/ });
  t.same(names, []);
  t.match(await forceDown(), { status: 0 });
  t.same(leftovers(), []);
});
