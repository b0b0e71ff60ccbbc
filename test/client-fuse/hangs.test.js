import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { connectClient } from '../../dist/client-fuse/core/connect.js';
import { writeRange } from '../../dist/client-fuse/core/io/write.js';
import { inspectProcess } from '../../dist/daemons/process/processes.js';
import { LAST_LOCKED_BYTE } from '../../dist/policy/locks.js';
import { sh, shell, startCluster, until } from '../support/cluster.js';
import { startMotley } from '../support/command.js';
import { errorOf } from '../support/data.js';
import { asRoot } from '../support/needs.js';
import { programPath, PYTHON, runCases, withPython } from './programs.js';

t.setTimeout(600_000);

// One process blocks in a read from a stopped server, and so holds a page lock. The other then takes a file lock, for
// which the mount must drop that page.
const LOCK_BEHIND_A_READ = `import fcntl, os, signal, sys, time
mount, other, server = sys.argv[1:]
reader, locker = os.open(mount, os.O_RDONLY), os.open(mount, os.O_RDONLY)
os.utime(other)
os.kill(int(server), signal.SIGSTOP)
if os.fork():
    time.sleep(0.3)
    fcntl.flock(locker, fcntl.LOCK_SH)
else:
    os.read(reader, 1)`;

// The mount's notifier process gets no processor until the first try of the rename has failed.
const RENAME_WITH_A_LATE_NOTIFIER = `import os, signal, sys, threading
a, b, pid = sys.argv[1:]
for name in 'p/d/below', 'q', 'r':
    os.makedirs(f'{b}/{name}')
os.rename(a + '/p/d', a + '/q/d')
os.rename(b + '/q/d', b + '/r/d')
notifier = int(open(f'/proc/{pid}/task/{pid}/children').read())
os.kill(notifier, signal.SIGSTOP)
threading.Timer(1, os.kill, (notifier, signal.SIGCONT)).start()
os.rename(a + '/r/d', a + '/q/e')`;

t.test(
  'the retry of a rename waits until the kernel has dropped the old name of a directory',
  withPython,
  async (t) => {
    const cluster = await startCluster(t, ['--ssd', 1]);
    const a = await cluster.mount('late');
    const { pid } = (await cluster.status()).mounts.find(({ path }) => path === a);
    const renamed = await shell('exec "$@"', PYTHON, '-c', RENAME_WITH_A_LATE_NOTIFIER, a, cluster.mnt, pid);
    t.match(renamed, { status: 0, stderr: /^$/ });
  },
);

t.test('a signal ends only a call that waits, and no write is applied twice', withPython, async (t) => {
  const cluster = await startCluster(t, ['--ssd', 2]);
  await cluster.stopSupervisor();
  for (const [name, server] of Object.entries({ here: 'ssd0', elsewhere: 'ssd1' })) {
    mkdirSync(join(cluster.mnt, name));
    await cluster.run('layout', 'set', join(cluster.mnt, name), '--stripes', `${server}=1m`);
  }
  const args = [programPath('absent_server'), cluster.mnt, cluster.pidOf('ssd0'), cluster.pidOf('mds0')];
  t.match(await shell('exec "$@"', PYTHON, '-B', ...args), { status: 0, stderr: /^$/ });
});

t.test('a lock holder whose lease has expired cannot overwrite the data of the next holder', async (t) => {
  const cluster = await startCluster(t, ['--ssd', 1, '--lease', 2]);
  const client = await connectClient(cluster.dir);
  t.teardown(() => client.close());
  const { handle } = await client.names.create(
    1,
    'file',
    { mode: 0o644, uid: 0, gid: 0 },
    { write: true, direct: true },
  );
  await handle.lock({ owner: 'first', flock: true, exclusive: true, start: 0n, end: LAST_LOCKED_BYTE, pid: 0 }, true);
  const { placed } = handle.file;
  const { state } = placed;
  await client.session.renewing.stop();

  const path = join(cluster.mnt, 'file');
  await sh('flock "$1" dd of="$1" conv=notrunc,fsync status=none <<< next', path);
  t.equal(await errorOf(writeRange(placed, state, 0, Buffer.from('late'), 0, false)), 'ESTALE', 'a write in flight');
  await handle.write(0, Buffer.from('late'), { direct: false });
  t.equal(await errorOf(handle.flush()), 'EIO', 'a new write');
  t.equal(readFileSync(path, 'utf8'), 'next\n');
});

t.test('a mount that is killed while it drops cached pages ends, and frees its programs', withPython, async (t) => {
  const cluster = await startCluster(t, ['--ssd', 1]);
  await cluster.stopSupervisor();
  const doomed = await cluster.mount('doomed');
  const { pid } = (await cluster.status()).mounts.find(({ path }) => path === doomed);
  // The file has a layout, so that reading it needs the data server.
  await cluster.run('layout', 'set', cluster.mnt, '--equal', '64k');
  writeFileSync(join(cluster.mnt, 'file'), 'data');
  const files = [doomed, cluster.mnt].map((mount) => join(mount, 'file'));
  const program = shell('exec "$@"', PYTHON, '-c', LOCK_BEHIND_A_READ, ...files, cluster.pidOf('ssd0'));
  const notifierPid = await until('the notification is blocked in the kernel', async () => {
    const child = Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));
    return /\) D /.test(await sh('cat /proc/$1/task/*/stat', child)) && child;
  });
  await cluster.kill(pid);
  t.match(await program, { status: 1, stderr: /OSError|ConnectionAbortedError/ });
  await until('the notifier process has exited', () => !inspectProcess(notifierPid));
  await cluster.run('umount', doomed);
});

t.test(
  'a mount in a PID namespace, which cannot tell its callers apart, gives the same guarantees',
  { ...withPython, ...asRoot },
  async (t) => {
    const cluster = await startCluster(t, ['--ssd', 1]);
    const b = join(cluster.root, 'b');
    const prefix = ['unshare', '--pid', '--fork', '--kill-child'];
    const mount = startMotley(['mount', b, '--cluster', cluster.dir], { prefix, timeoutMs: 280_000 });
    await until('it is mounted', () => readFileSync('/proc/self/mountinfo', 'utf8').includes(b));
    try {
      await runCases(t, 'two_mounts', cluster.mnt, b, /open|replaced|racing/);
    } finally {
      await shell('fusermount3 -uz "$1"', b);
      await mount.done;
    }
  },
);
