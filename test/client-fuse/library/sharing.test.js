import { randomBytes } from 'node:crypto';
import local from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { connect, constants } from '../../../dist/client-fuse/library/index.js';
import { sh, shell, startCluster, until } from '../../support/cluster.js';

const PACKAGE_DIR = fileURLToPath(new URL('../../..', import.meta.url));

t.setTimeout(300_000);
const cluster = await startCluster(t);
const { mnt } = cluster;
const [fs, other] = await Promise.all([connect(cluster.dir), connect({ cluster: cluster.dir, cacheSeconds: 3600 })]);

await t.test('the library and a mount see what the other has closed', async (t) => {
  for (const bytes of [3_000_001, 10, 70_000]) {
    const ours = randomBytes(bytes);
    const theirs = randomBytes(bytes + 1);
    await fs.writeFile('shared', ours);
    t.ok(ours.equals(await local.readFile(`${mnt}/shared`)));
    await local.writeFile(`${mnt}/shared`, theirs);
    t.ok(theirs.equals(await fs.readFile('shared')));
  }
  await fs.writeFile('timed', 'x');
  await fs.utimes('timed', 1n, 1_700_000_000_123_456_789n);
  const pick = ({ ino, mode, size, blocks, atimeNs, mtimeNs, ctimeNs }) => [
    ino,
    mode,
    size,
    blocks,
    atimeNs,
    mtimeNs,
    ctimeNs,
  ];
  t.strictSame(
    pick(await fs.stat('timed', { bigint: true })),
    pick(await local.stat(`${mnt}/timed`, { bigint: true })),
  );
  t.equal((await fs.statfs()).blocks, (await local.statfs(mnt)).blocks);
});

await t.test('links and ".." stay inside the file system', async (t) => {
  await fs.symlink(cluster.dir, 'outside');
  await t.rejects(fs.readdir('outside'), { code: 'ENOENT' });
  t.equal(await fs.realpath('../../timed'), '/timed');
  await t.rejects(fs.rm('/', { recursive: true }), { code: 'EBUSY' });
  await fs.access('timed');
});

await t.test('a cached directory that another client has replaced is looked up again', async (t) => {
  const removals = { renamed: () => fs.rename('renamed', 'old'), gone: () => fs.rmdir('gone') };
  for (const [name, remove] of Object.entries(removals)) {
    await fs.mkdir(name);
    await other.readdir(name);
    await remove();
    await fs.mkdir(name);
    await fs.writeFile(`${name}/new`, name);
    if (name === 'gone') t.strictSame(await other.readdir(name), ['new']);
    t.equal(await other.readFile(`${name}/new`, 'utf8'), name);
  }
});

await t.test('large racing appends stay contiguous, and racing recursive mkdirs all succeed', async (t) => {
  const records = [...'abcdef'].map((letter) => letter.repeat(1_200_000));
  await Promise.all(records.map((record, index) => [fs, other][index % 2].appendFile('log', record)));
  const log = await fs.readFile('log', 'latin1');
  t.ok(log.length === 7_200_000 && records.every((record) => log.startsWith(record, log.indexOf(record[0]))));
  await t.resolves(Promise.all([fs, other, fs].map((side) => side.mkdir('p/q/r', { recursive: true }))));
});

await t.test('a reader sees a file grow', async (t) => {
  await other.writeFile('growing', 'a');
  const file = await fs.open('growing');
  t.equal(await file.readFile('utf8'), 'a');
  await other.appendFile('growing', 'b');
  t.equal(await until('it has grown', () => file.readFile('utf8')), 'b');
  await file.close();
  await t.rejects(file.stat(), { code: 'EBADF', syscall: 'fstat' });
});

await t.test('a directory of several pages is listed and removed', async (t) => {
  const names = Array.from({ length: 600 }, (_, index) => `n${index}`).sort();
  await fs.mkdir('many');
  await Promise.all(names.map((name) => fs.mknod(`many/${name}`, constants.S_IFIFO | 0o600)));
  t.strictSame((await other.readdir('many')).sort(), names);
  await t.rejects(fs.open('many/n1'), { code: 'ENXIO' });
  await fs.rm('many', { recursive: true });
  await t.rejects(fs.stat('many'), { code: 'ENOENT' });
});

await t.test('locks hold against other clients and a mount', async (t) => {
  const a = await fs.open('locked', 'w+');
  const b = await other.open('locked', 'r+');
  await a.lock({ kind: 'flock' });
  t.equal((await shell('flock -n "$1" true', `${mnt}/locked`)).status, 1);
  await a.lock({ start: 0, length: 10 });
  await b.lock({ start: 10, wait: false });
  await t.rejects(b.lock({ start: 9, length: 1, shared: true, wait: false }), { code: 'EAGAIN' });
  await t.rejects(b.lock({ signal: AbortSignal.timeout(50) }), { name: 'AbortError' });
  const waiting = b.lock();
  await a.write('locked data');
  await a.unlock();
  await waiting;
  t.equal(await b.readFile('utf8'), 'locked data');
  await Promise.all([t.rejects(a.lock(), { code: 'EBADF' }), a.close()]);
  await sh('flock -n "$1" true', `${mnt}/locked`);
  await b.close();
});

await t.test('extended attributes, and the flags of rename', async (t) => {
  await Promise.all(['one', 'two'].map((name) => fs.writeFile(name, name)));
  await fs.setxattr('one', 'user.k', Buffer.from([0, 255]));
  t.strictSame(await other.getxattr('one', 'user.k'), Buffer.from([0, 255]));
  t.strictSame(await other.listxattr('one'), ['user.k']);
  await t.rejects(fs.setxattr('one', 'user.k', 'v', { create: true }), { code: 'EEXIST' });
  await t.rejects(fs.setxattr('one', 'system.posix_acl_access', 'v'), { code: 'ENOTSUP' });
  const stranger = await connect({ cluster: cluster.dir, uid: 54_321, gid: 54_321 });
  await t.rejects(stranger.removexattr('one', 'user.k'), { code: 'EACCES' });
  await t.rejects(stranger.setxattr('one', 'trusted.k', 'v'), { code: 'EPERM' });
  await stranger.close();
  await fs.removexattr('one', 'user.k');
  await t.rejects(fs.getxattr('one', 'user.k'), { code: 'ENODATA', syscall: 'getxattr', path: 'one' });
  await t.rejects(fs.rename('one', 'two', { noReplace: true }), { code: 'EEXIST' });
  await fs.rename('one', 'two', { exchange: true });
  t.equal(await fs.readFile('one', 'utf8'), 'two');
});

await t.test("the manual's example runs, and a program that closes exits with its files written", async (t) => {
  const manual = await local.readFile(`${PACKAGE_DIR}/docs/library.md`, 'utf8');
  const [, example, output] = /```js\n(.*?)```.*?```text\n(.*?)```/s.exec(manual);
  const run = (code) =>
    sh('cd "$1"; MOTLEY_CLUSTER="$2" node --input-type=module -e "$3"', PACKAGE_DIR, cluster.dir, code);
  t.equal(await run(example), output);
  await run(`const fs = await (await import('motleyfs')).connect(process.env.MOTLEY_CLUSTER);
    await (await fs.open('left-open', 'w')).write('kept');
    await fs.close();`);
  t.equal(await fs.readFile('left-open', 'utf8'), 'kept');
});

await t.test('a closed connection, a stopped cluster and bad options fail clearly', async (t) => {
  await Promise.all([fs.close(), other.close()]);
  await t.rejects(fs.stat('/'), { code: 'ENOTCONN' });
  await t.rejects(connect(cluster.root), /there is no cluster in/);
  await t.rejects(connect({ cluster: cluster.dir, timeoutSeconds: -1 }), { code: 'ERR_OUT_OF_RANGE' });
  await t.rejects(connect(), { code: 'ERR_INVALID_ARG_TYPE' });
  const shortTimeout = await connect({ cluster: cluster.dir, timeoutSeconds: 0.5 });
  await cluster.killAll();
  await t.rejects(shortTimeout.stat('one'), { code: 'EIO', syscall: 'stat' });
  await shortTimeout.close();
  await t.rejects(connect(cluster.dir), { code: 'ECONNREFUSED', message: /motley up/ });
});
