import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { appendFile, readFile, stat, truncate, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { connect } from '../../../dist/client-fuse/library/index.js';
import { sh, startCluster, until } from '../../support/cluster.js';
import { errorOf, KIB, noise, objectsOf } from '../../support/data.js';

const loseStore = (cluster) => rmSync(join(cluster.dir, 'store'), { recursive: true });
const contents = (name) => noise(name, 300 * KIB);

async function clusterWith(t, names, ...flags) {
  const cluster = await startCluster(t, ['--hdd', 3, ...flags]);
  const at = (name) => join(cluster.mnt, name);
  for (const name of names) await writeFile(at(name), contents(name));
  await cluster.run('store', 'backup');
  return { cluster, at };
}

t.test('a restore finds each file as it was last written, even if it was migrated after the backup', async (t) => {
  const { cluster, at } = await clusterWith(t, ['idle', 'migrated', 'grown', 'truncated', 'deleted']);
  await cluster.run('layout', 'migrate', at('migrated'), '--equal', '16k', '--copies', 2);
  await appendFile(at('grown'), contents('more'));
  await truncate(at('truncated'), 5000);
  await writeFile(at('newer'), contents('newer'));
  const [deleted, newer] = ['deleted', 'newer'].map((name) => statSync(at(name)).ino);
  await unlink(at('deleted'));
  await cluster.run('server', 'drain', 'hdd0');
  await until(
    "the deleted file's objects are gone",
    async () => !(await sh('find "$1/data" -name "$2.*"', cluster.dir, deleted)),
  );
  await cluster.down();
  loseStore(cluster);
  await cluster.run('store', 'restore');
  await cluster.up();

  for (const name of ['idle', 'migrated']) t.ok(contents(name).equals(await readFile(at(name))), name);
  t.ok(Buffer.concat([contents('grown'), contents('more')]).equals(await readFile(at('grown'))));
  t.same(await readFile(at('truncated')), contents('truncated').subarray(0, 5000));
  t.equal(await errorOf(readFile(at('deleted'))), 'EIO');
  t.match(await cluster.health('--files'), { state: 'error', paths: { unreadable: ['/deleted'] } });
  await unlink(at('deleted'));
  await writeFile(at('after'), 'x');
  t.ok(statSync(at('after')).ino > newer, 'no inode number is used again');
  await cluster.run('fsck', '--repair');
  t.ok(contents('newer').equals(await readFile(at(`lost+found/#${newer}`))));
  await cluster.untilHealthy();
});

t.test('the data on a disk that is missing during a restore is recovered when the disk returns', async (t) => {
  const { cluster, at } = await clusterWith(t, ['file']);
  await cluster.run('layout', 'migrate', at('file'), '--stripes', 'hdd1=64k');
  await cluster.down();
  loseStore(cluster);
  const disk = join(cluster.dir, 'data/hdd1');
  renameSync(disk, `${disk}.away`);
  await cluster.run('store', 'restore');
  await cluster.up();
  await cluster.attempt('fsck', '--repair');
  t.not((await cluster.health()).state, 'ok');
  await cluster.down();
  rmSync(disk, { recursive: true, force: true });
  renameSync(`${disk}.away`, disk);
  await cluster.up();
  await cluster.untilHealthy();
  t.ok(contents('file').equals(await readFile(at('file'))));
});

t.test(
  'a deleted file whose objects still await deletion is not mistaken for a file that a restore has lost',
  async (t) => {
    const { cluster, at } = await clusterWith(t, ['deleted']);
    await cluster.down();
    await cluster.run('store', 'restore');
    await cluster.up();
    await cluster.untilHealthy();
    const [object] = objectsOf(cluster, at('deleted'), 'hdd0', 'hdd1', 'hdd2');
    const bytes = readFileSync(object);
    // A directory at the path of the object's label file makes the deletion fail, so it stays in the server's queue.
    mkdirSync(`${object}.label`);
    await unlink(at('deleted'));
    await until('the server has tried to delete the object', () => !existsSync(object));
    await cluster.stopSupervisor();
    const putBack = setInterval(() => {
      if (!existsSync(object)) writeFileSync(object, bytes);
    }, 1);
    t.same((await cluster.json('fsck', '--repair').finally(() => clearInterval(putBack))).problems, []);
  },
);

t.test('an outdated store is refused, and so is a client from before its restore', async (t) => {
  const { cluster, at } = await clusterWith(t, ['old']);
  const store = join(cluster.dir, 'store');
  const saved = join(cluster.root, 'saved');
  await writeFile(at('unsaved'), contents('unsaved'));
  await cluster.down();
  cpSync(store, saved, { recursive: true });
  await cluster.up();
  const client = await connect(cluster.dir, { timeoutMs: 3000 });
  t.teardown(() =>
    client.close().catch(() => {
      // The restored cluster refuses this client, so its close may fail.
    }),
  );
  await client.writeFile('/old', contents('rewritten'));
  await cluster.down();
  loseStore(cluster);
  renameSync(saved, store);

  t.match(await cluster.attempt('up', cluster.dir, '--detach'), { status: 1, stderr: /outdated/ });
  await cluster.run('store', 'restore', 'current');
  await cluster.up();
  t.equal(await errorOf(client.mkdir('/ghost')), 'EIO');
  t.equal(await errorOf(stat(at('ghost'))), 'ENOENT');
  t.ok(contents('rewritten').equals(await readFile(at('old'))));
  t.ok(contents('unsaved').equals(await readFile(at('unsaved'))));
});

t.test("the cluster's whole directory is restored from a disk, and a damaged backup is skipped", async (t) => {
  const cluster = await startCluster(t, ['--hdd', 1]);
  const disk = join(cluster.root, 'disk');
  mkdirSync(disk);
  await cluster.run('server', 'add', `hdd:${disk}`);
  await cluster.run('server', 'remove', 'hdd0');
  await writeFile(join(cluster.mnt, 'file'), contents('file'));
  await cluster.run('store', 'backup');
  await cluster.run('store', 'backup');
  await cluster.down();
  const newest = readdirSync(join(disk, 'backups'))
    .filter((name) => /^\d/.test(name))
    .sort()
    .at(-1);
  await truncate(join(disk, 'backups', newest), 100);
  rmSync(cluster.dir, { recursive: true });

  t.match(await cluster.attempt('store', 'restore'), { status: 1, stderr: /--from/ });
  t.notOk(existsSync(cluster.dir));
  t.match(await cluster.attempt('store', 'restore', '--from', disk), { status: 0, stderr: /Passed over/ });
  await cluster.up();
  t.ok(contents('file').equals(readFileSync(join(cluster.mnt, 'file'))));
});
