// The contents of an inline file are in the store, so they share its damage and its backups.
import { existsSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import t from 'tap';
import { keys } from '../../../dist/mds/keys.js';
import { VALUE } from '../../../dist/mds/store/sqlite/schema.js';
import { startCluster, until } from '../../support/cluster.js';
import { errorOf, KIB, noise } from '../../support/data.js';
import { isInline, library, mounted, withOpen } from './support.js';

t.setTimeout(600_000);
const cluster = await startCluster(t, ['--hdd', 2]);
const fs = mounted(cluster.mnt);
const store = join(cluster.dir, 'store');

/** Flips a bit in the middle of each inode's contents. The cluster must be down. */
function damageContents(inos) {
  const name = readdirSync(store).find((each) => each.endsWith('.db'));
  const database = new Database(join(store, name), { fileMustExist: true });
  for (const ino of inos) {
    const key = keys.contents(ino).id;
    const value = database.prepare(`SELECT ${VALUE} FROM kv WHERE key = ?`).pluck().get(key);
    value[value.length >> 1] ^= 0x40;
    database.prepare('UPDATE kv SET value = ? WHERE key = ?').run(value, key);
  }
  database.close();
}

await t.test('damaged contents give EIO and are reported, until the file is overwritten or deleted', async (t) => {
  const sizes = { deleted: 500, overwritten: 20 * KIB, intact: 500 };
  for (const [path, size] of Object.entries(sizes)) await fs.writeFile(path, noise(path, size));
  const inos = [(await fs.stat('deleted')).ino, (await fs.stat('overwritten')).ino];
  await cluster.down();
  damageContents(inos);
  await cluster.up();

  for (const client of [fs, await library(t, cluster)]) {
    for (const path of ['deleted', 'overwritten']) t.equal(await errorOf(client.readFile(path)), 'EIO', path);
    t.same(await client.readFile('intact'), noise('intact', sizes.intact));
  }
  const patch = withOpen(fs, 'overwritten', 'r+', (file) => file.write('x'));
  t.equal(await errorOf(patch), 'EIO', 'a partial write does not give the damage new checksums');
  const { status, stdout } = await cluster.attempt('fsck', '--json');
  t.equal(status, 1);
  t.match(JSON.parse(stdout).problems, [{ kind: 'checksum' }, { kind: 'checksum' }]);
  const { state, paths } = await cluster.health('--files');
  t.same([state, paths.unreadable.sort()], ['error', ['/deleted', '/overwritten']]);

  await fs.writeFile('overwritten', 'cured');
  await fs.unlink('deleted');
  t.equal(await fs.readFile('overwritten', 'utf8'), 'cured');
  await cluster.untilHealthy();
  t.match(await cluster.attempt('fsck'), { status: 0 });
});

await t.test('a restore brings inline files back as they were last written, also if they have spilled', async (t) => {
  const sizes = { empty: 0, tiny: 10, full: 64 * KIB, grown: 5000, migrated: 5000, rewritten: 9000, emptied: 10 };
  const files = Object.fromEntries(Object.entries(sizes).map(([path, size]) => [path, noise(path, size)]));
  for (const [path, bytes] of Object.entries(files)) await fs.writeFile(path, bytes);
  await cluster.run('store', 'backup');
  const more = noise('more', 300 * KIB);
  await fs.appendFile('grown', more);
  files.grown = Buffer.concat([files.grown, more]);
  await cluster.run('layout', 'migrate', join(cluster.mnt, 'migrated'), '--copies', 2);
  files.rewritten = noise('again', 7000);
  files.emptied = Buffer.alloc(0);
  for (const path of ['rewritten', 'emptied', 'new', 'temporary']) await fs.writeFile(path, files[path] ?? path);
  const found = `#${(await fs.stat('new')).ino}`;
  await fs.truncate('temporary');
  await fs.unlink('temporary');
  await withOpen(fs, 'new', 'r', (file) => file.sync());
  await cluster.killAll();
  rmSync(store, { recursive: true });
  await cluster.run('store', 'restore');
  await cluster.up();

  for (const [path, bytes] of Object.entries(files)) t.ok(bytes.equals(await fs.readFile(path)), path);
  t.same([await isInline(cluster, 'full'), await isInline(cluster, 'grown')], [true, false]);
  t.equal(await fs.readFile(`lost+found/${found}`, 'utf8'), 'new', 'a file that is newer than the backup');
  t.same(await fs.readdir('lost+found'), [found]);
  await cluster.run('fsck', '--repair');
  await cluster.untilHealthy();
  for (const path of ['grown', 'migrated']) t.ok(files[path].equals(await fs.readFile(path)), `${path}, after fsck`);
});

await t.test('a journal that comes back after the restore loses nothing, and undoes nothing', async (t) => {
  const paths = ['untouched', 'chmodded', 'appended'];
  for (const path of paths) await fs.writeFile(path, 'old');
  await cluster.run('store', 'backup');
  const journalOf = (id) => join(cluster.dir, 'data', id, 'journal');
  await cluster.down();
  for (const id of ['hdd0', 'hdd1']) rmSync(journalOf(id), { recursive: true, force: true });
  await cluster.up();
  for (const path of paths) await fs.writeFile(path, `new ${path}`);
  const [, ...keptAs] = await Promise.all(paths.map(async (path) => `#${(await fs.stat(path)).ino}.before-restore`));
  await withOpen(fs, 'appended', 'r', (file) => file.sync());
  await cluster.killAll();

  const late = join(journalOf(['hdd0', 'hdd1'].find((id) => existsSync(journalOf(id)))), '..');
  renameSync(late, `${late}.away`);
  rmSync(store, { recursive: true });
  await cluster.run('store', 'restore');
  await cluster.attempt('up', cluster.dir, '--detach', '--mount', cluster.mnt);
  await fs.chmod('chmodded', 0o600);
  await fs.appendFile('appended', ' and more');
  renameSync(`${late}.away`, late);
  await cluster.up();

  const read = (path) => fs.readFile(path, 'utf8');
  await until('the journal has been replayed', async () => (await read('untouched')) === 'new untouched');
  await cluster.untilHealthy();
  t.same(await Promise.all(['chmodded', 'appended'].map(read)), ['old', 'old and more']);
  t.same(await Promise.all(keptAs.map((name) => read(`lost+found/${name}`))), ['new chmodded', 'new appended']);
  t.match(await cluster.attempt('fsck'), { status: 0 });
});
