import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import Database from 'better-sqlite3';
import t from 'tap';
import { openStore } from '../../../dist/mds/store/open.js';
import { sqliteWriteLockHolder } from '../../../dist/mds/store/sqlite/lock.js';
import { everything, inOtherProcess, item, open, temporaryDirectory, until } from './support.js';

function newStore(t) {
  const directory = temporaryDirectory(t);
  const path = join(directory, 'meta.db');
  return { directory, path, url: `sqlite:${path}` };
}

t.test('its files are private, and a sync works through a symlink', async (t) => {
  const { directory, path, url } = newStore(t);
  await open(t, url);
  const modes = readdirSync(directory).map((name) => statSync(join(directory, name)).mode & 0o777);
  t.same(modes, [0o600, 0o600, 0o600]);
  symlinkSync(path, join(directory, 'link'));
  await t.resolves((await open(t, `sqlite:${directory}/link`)).sync());
});

t.test('what is not a store is refused and left alone', async (t) => {
  const { directory, path, url } = newStore(t);
  await t.rejects(openStore(url), { code: 'ENOENT' });
  await t.rejects(openStore(`${url}/x`, { create: true }), { message: /directory .* does not exist/ });
  await t.rejects(openStore(`sqlite:${directory}`, { create: true }), { message: /not a file/ });
  new Database(path).exec('CREATE TABLE theirs (x)').close();
  const before = readFileSync(path);
  await t.rejects(openStore(url, { create: true }), { message: /another program's database/ });
  t.ok(before.equals(readFileSync(path)));
  writeFileSync(path, 'some text, long enough for a header '.repeat(10));
  await t.rejects(openStore(url, { create: true }), { message: /not a database/ });
});

t.test('behind a lock, commits wait in order while reads and the event loop go on', async (t) => {
  const { path, url } = newStore(t);
  t.equal(sqliteWriteLockHolder(path), undefined);
  const store = await open(t, url);
  const other = new Database(path).exec('BEGIN IMMEDIATE');
  const commits = [store.commit([item('k')], [item('k', 1)]), store.commit([item('k', 1)], [item('k', 2)])];
  await nextTurn();
  t.equal(store.get('k'), undefined);
  t.equal(sqliteWriteLockHolder(path), process.pid);
  other.close();
  t.same(await Promise.all(commits), [true, true]);
  t.equal(sqliteWriteLockHolder(path), undefined);
});

t.test('a writer paused in mid-commit is found, and its kill frees the store', async (t) => {
  const { path, url } = newStore(t);
  const store = await open(t, url);
  const { child } = inOtherProcess(t, url, 'bulk', 100_000);
  await until(async () => {
    child.kill('SIGSTOP');
    await until(() => /\) T /.test(readFileSync(`/proc/${child.pid}/stat`, 'latin1')));
    if (sqliteWriteLockHolder(path) === child.pid) return true;
    child.kill('SIGCONT');
    return false;
  });
  const commit = store.commit([], [item('k', 1)]);
  child.kill('SIGKILL');
  t.ok(await commit);
});

t.test('the log stays bounded while three processes write 280 MiB', async (t) => {
  const { path, url } = newStore(t);
  const store = await open(t, url);
  let largest = 0;
  const watch = setInterval(() => (largest = Math.max(largest, statSync(`${path}-wal`).size)), 5);
  t.same(await Promise.all([1, 2, 3].map(() => inOtherProcess(t, url, 'bulk', 1500).result)), [0, 0, 0]);
  clearInterval(watch);
  t.comment(`the log reached ${largest >> 20} MiB`);
  t.ok(largest > 0 && largest < 128 << 20);
  t.equal((await everything(store)).length, 24);
});

t.test('a full disk gives ENOSPC, and commits go on once there is space', async (t) => {
  const { directory, url } = newStore(t);
  const script = `
    import { rmSync, writeFileSync } from 'node:fs';
    import { openStore } from '${new URL('../../../dist/mds/store/open.js', import.meta.url)}';
    const store = await openStore('${url}', { create: true });
    const put = (key) => store.commit([], [{ key, value: Buffer.alloc(50_000, 1) }]).catch((error) => error.code);
    writeFileSync('${directory}/ballast', Buffer.alloc(1 << 20));
    let stored = 0;
    let outcome = true;
    while (stored < 100 && (outcome = await put('k' + stored)) === true) stored++;
    rmSync('${directory}/ballast');
    console.log(outcome, await put('later'), (await store.scan('k', 'l', 100)).length === stored);
    await store.close();`;
  // In a mount namespace of its own, the small file system needs no root and vanishes with the process.
  const shell = 'mount -t tmpfs -o size=2m none "$0" && exec "$1" --input-type=module';
  const output = execFileSync('unshare', ['-rm', 'sh', '-c', shell, directory, process.execPath], {
    input: script,
    env: { PATH: process.env.PATH },
  });
  t.equal(String(output), 'ENOSPC true true\n');
});
