// A frozen client cannot answer a recall. The others must get on without it, and it must do no harm when it continues.
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { sleep } from '../../../dist/base/timing.js';
import { connectClient } from '../../../dist/client-fuse/core/connect.js';
import { inspectProcess, mountProcessName } from '../../../dist/daemons/process/processes.js';
import { startCluster, until } from '../../support/cluster.js';
import { errorOf, KIB, noise } from '../../support/data.js';
import { mounted, objectsOfInode } from './support.js';

const TRIES = 10;

t.setTimeout(600_000);
// Sessions outlast the test, so it is never the end of a session that lets the others go on.
const cluster = await startCluster(t, ['--mds', 2, '--ssd', 1, '--lease', 600]);
const fs = mounted(cluster.mnt);

/**
 * Starts freezing-client.js. Returns a function that runs its job until it has stopped, and that resolves to another,
 * which continues it and resolves to its output.
 */
function startClient(t, job, dir) {
  const child = spawn(process.execPath, [join(import.meta.dirname, 'freezing-client.js'), cluster.dir, job, dir], {
    stdio: ['pipe', 'pipe', 'inherit'],
    timeout: 300_000,
    killSignal: 'SIGKILL',
  });
  t.teardown(() => child.kill('SIGKILL'));
  const output = text(child.stdout);
  return async () => {
    child.stdin.end();
    await until('the client has stopped', () => inspectProcess(child.pid).state === 'T');
    return () => {
      child.kill('SIGCONT');
      return output;
    };
  };
}

/** Runs `work` while the other mount is stopped. It must start no process, which would hang on that mount's files. */
async function whileOtherIsFrozen(work) {
  process.kill(otherPid, 'SIGSTOP');
  try {
    return await work();
  } finally {
    process.kill(otherPid, 'SIGCONT');
  }
}

// A client may have any file open until it has reported to the servers, which ask every 2 s. So this one starts early.
const freezeReader = startClient(t, 'read', 'read');
const other = mounted(await cluster.mount('b'));
const otherPid = cluster.pidOf(mountProcessName(other.root));

await t.test('a delayed create that has lost its name fails at close, and overwrites nothing', async (t) => {
  // On a busy machine the create may reach the server before the mount stops. It then keeps its name.
  for (let attempt = 0; attempt < TRIES; attempt++) {
    const dir = `create${attempt}`;
    await other.mkdir(dir);
    // After a few creates in a directory, the mount makes files by itself.
    for (let index = 0; index < 5; index++) await other.writeFile(`${dir}/${index}`, '');
    const file = await other.open(`${dir}/file`, 'w');
    await file.write('from the frozen mount');
    const take = () => errorOf(fs.writeFile(`${dir}/file`, 'from the winner', { flag: 'wx' }));
    const outcome = [await whileOtherIsFrozen(take), await errorOf(file.close())];
    for (const client of [fs, other]) outcome.push(await client.readFile(`${dir}/file`, 'utf8'));
    if (outcome[0] === 'none') return t.strictSame(outcome, ['none', 'EIO', 'from the winner', 'from the winner']);
    t.strictSame(outcome, ['EEXIST', 'none', 'from the frozen mount', 'from the frozen mount']);
  }
  t.fail('the mount has never delayed a create');
});

await t.test('the appends that a frozen client has gathered land whole, and overwrite nothing', async (t) => {
  const frozen = Array.from({ length: 10 }, (_, index) => `frozen ${index}`);
  // On a busy machine the appends may be sent before the client stops. The other append then comes last.
  for (let attempt = 0; attempt < TRIES; attempt++) {
    const dir = `append${attempt}`;
    await fs.mkdir(dir);
    await fs.writeFile(`${dir}/file`, 'start\n');
    const freeze = startClient(t, 'append', dir);
    const thaw = await freeze();
    await fs.appendFile(`${dir}/file`, 'meanwhile\n');
    t.equal(await thaw(), 'none');
    const lines = (await fs.readFile(`${dir}/file`, 'utf8')).split('\n');
    const position = lines.indexOf('meanwhile');
    t.strictSame(lines, ['start', ...frozen, ''].toSpliced(position, 0, 'meanwhile'));
    if (position <= frozen.length) return;
  }
  t.fail('the client has never gathered appends');
});

await t.test('a change that is waiting for a recall is dropped when its own client dies', async (t) => {
  const changes = {
    removal: ({ names }, ino) => names.remove(ino, 'file', false),
    'rename into another file set': ({ names }, ino, toIno) =>
      names.rename({ ino, name: 'file', toIno, toName: 'moved', flags: 0 }),
  };
  const inos = [];
  for (const server of ['mds0', 'mds1']) {
    await fs.mkdir(server);
    await cluster.run('fileset', 'pin', join(cluster.mnt, server), server);
    inos.push((await fs.stat(server)).ino);
  }
  for (const [what, change] of Object.entries(changes)) {
    let isKept = false;
    // On a busy machine the lease may end before the client has gone. The change is then rightly made.
    for (let attempt = 0; attempt < 3 && !isKept; attempt++) {
      await fs.writeFile('mds0/file', 'text');
      const doomed = await connectClient(cluster.dir);
      await other.readFile('mds0/file');
      isKept = await whileOtherIsFrozen(async () => {
        const outcome = errorOf(change(doomed, ...inos));
        await sleep(200);
        doomed.session.link.close();
        await outcome;
        // These wait for the same leases, and so end at about the time when the change would be made.
        await errorOf(fs.chmod('mds0/file', 0o600));
        await fs.chmod('mds0', 0o755);
        await sleep(200);
        return (await errorOf(fs.stat('mds0/file'))) === 'none';
      });
      await errorOf(doomed.close());
    }
    t.ok(isKept, what);
  }
});

await t.test('a frozen mount holds nobody up, and its kernel forgets what has changed meanwhile', async (t) => {
  const look = async () => ({
    text: await other.readFile('mount/file', 'utf8'),
    mode: (await other.stat('mount/file')).mode,
    added: await errorOf(other.stat('mount/added')),
    names: (await other.readdir('mount')).sort(),
  });
  await fs.mkdir('mount');
  await fs.writeFile('mount/file', 'old', { mode: 0o600 });
  for (let count = 0; count < 2; count++)
    t.strictSame(await look(), { text: 'old', mode: 0o100600, added: 'ENOENT', names: ['file'] });
  await whileOtherIsFrozen(async () => {
    await fs.writeFile('mount/file', 'new');
    await fs.chmod('mount/file', 0o640);
    await fs.writeFile('mount/added', '');
  });
  t.strictSame(await look(), { text: 'new', mode: 0o100640, added: 'none', names: ['added', 'file'] });
});

await t.test('a frozen reader holds up neither a writer nor the freeing of unrelated space', async (t) => {
  await fs.mkdir('read');
  await fs.writeFile('read/file', 'old');
  const thaw = await freezeReader();

  await fs.mkdir('unrelated');
  await fs.writeFile('unrelated/large', noise('large', 300 * KIB));
  const { ino } = await fs.stat('unrelated/large');
  t.not(objectsOfInode(cluster, ino).length, 0);
  await fs.unlink('unrelated/large');
  await until("the deleted file's objects are gone", () => objectsOfInode(cluster, ino).length === 0);

  await fs.writeFile('read/file', 'new');
  t.equal(await thaw(), 'new', 'the reader does not trust its cache afterwards');
});
