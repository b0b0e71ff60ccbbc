import { mkdir, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { startCluster, until } from '../../support/cluster.js';
import { startMotley } from '../../support/command.js';
import { dice, KIB, MIB, noise, objectsOf, readUncached, withFile } from '../../support/data.js';

const cluster = await startCluster(t, ['--hdd', 2, '--ssd', 1, '--lease', 2]);
const layoutOf = (path) => cluster.json('layout', 'get', path);
const stripesOf = async (path) =>
  (await layoutOf(path)).regions[0].stripes.map(({ server, bytes }) => `${server}=${bytes / KIB}k`).join();

/** Writes to the file and reads it back at random for as long as `work` runs. Returns the wrong reads. */
async function whileInUse(path, model, work) {
  const roll = dice(path);
  const wrong = [];
  let finished = false;
  const using = withFile(path, 'r+', async (file) => {
    for (let step = 0; !finished; step++) {
      const offset = roll(model.length - 100 * KIB);
      const length = 1 + roll(100 * KIB);
      if (step % 2 === 0) {
        noise(step, length).copy(model, offset);
        await file.write(model, offset, length, offset);
      } else {
        const { buffer } = await file.read(Buffer.alloc(length), 0, length, offset);
        if (!buffer.equals(model.subarray(offset, offset + length))) wrong.push(step);
      }
    }
  });
  await Promise.all([using, work().finally(() => (finished = true))]);
  if (!(await readUncached(path)).equals(model)) wrong.push('the whole file');
  return wrong;
}

async function newFile(name, bytes) {
  const path = join(cluster.mnt, name);
  const model = noise(name, bytes);
  await writeFile(path, model);
  return { path, model };
}

const copiedBytes = async (path) => (await layoutOf(path)).migration?.copiedBytes ?? 0;

t.test('a file in use migrates through several layouts, and its old objects are deleted', async (t) => {
  const { path, model } = await newFile('busy', 12 * MIB);
  const wrong = await whileInUse(path, model, async () => {
    await cluster.run('layout', 'migrate', path, '--stripes', 'hdd=8k,ssd=120k');
    await cluster.run('layout', 'migrate', path, '--copies', 2);
    t.match(await layoutOf(path), { copies: 2 });
    await cluster.run('layout', 'migrate', path, '--stripes', 'ssd=1m', '--copies', 1);
  });
  t.same(wrong, []);
  t.equal(await stripesOf(path), 'ssd0=1024k');
  await until('the old objects have gone', () => objectsOf(cluster, path, 'hdd0', 'hdd1', 'ssd0').length === 1);
});

t.test('a migration that is killed is resumed where it was', async (t) => {
  const { path, model } = await newFile('killed', 24 * MIB);
  const wrong = await whileInUse(path, model, async () => {
    const { child, done } = startMotley(['layout', 'migrate', path, '--equal', '20k', '--rate', '1MB/s']);
    await until('the migration has begun', () => copiedBytes(path));
    child.kill('SIGKILL');
    await done;
    t.ok((await copiedBytes(path)) < model.length, 'the rate limit has kept it from finishing');
    await cluster.run('layout', 'migrate', path, '--equal', '20k');
  });
  t.same(wrong, []);
  t.equal(await stripesOf(path), 'hdd0=20k,hdd1=20k,ssd0=20k');
});

t.test('the keeper finishes a killed migration, even after a truncation and the death of a data server', async (t) => {
  const { path, model } = await newFile('interrupted', 24 * MIB);
  const { child, done } = startMotley(['layout', 'migrate', path, '--equal', '28k', '--rate', '1MB/s']);
  await until('the migration has begun', () => copiedBytes(path));
  child.kill('SIGKILL');
  await done;
  await withFile(path, 'r+', (file) => file.truncate(1000).then(() => file.truncate(9 * MIB)));
  await cluster.kill(cluster.pidOf('hdd0'));
  const wrong = await whileInUse(path, model.subarray(0, 9 * MIB).fill(0, 1000), () =>
    until('the file has migrated', async () => (await stripesOf(path)).includes('28k')),
  );
  t.same(wrong, []);
});

t.test('a migration keeps the holes of a sparse file', async (t) => {
  const path = join(cluster.mnt, 'sparse');
  await withFile(path, 'w', async (file) => {
    for (const offset of [5, 2 ** 32, 2 ** 40]) await file.write('data', offset);
  });
  await cluster.run('layout', 'migrate', path, '--equal', '4k');
  t.ok((await stat(path)).blocks * 512 < MIB);
  const { buffer } = await withFile(path, 'r+', (file) => file.read(Buffer.alloc(6), 0, 6, 2 ** 40 - 2));
  t.equal(buffer.toString(), '\0\0data');
});

t.test('data servers are added, drained and removed while files are in use', async (t) => {
  await mkdir(join(cluster.mnt, 'dir'));
  const { path, model } = await newFile('dir/spread', 10 * MIB);
  const small = await newFile('dir/small', 10);
  const wrong = await whileInUse(path, model, async () => {
    t.match(
      await cluster.run('server', 'add', `ssd:${join(cluster.root, 'new')}`, '--rebalance'),
      /ssd1 is active. Files migrated: 1/,
    );
    t.match(await stripesOf(path), /ssd1/);
    await cluster.run('server', 'drain', 'hdd0');
    t.notMatch(await stripesOf(path), /hdd0/);
    t.notMatch(await stripesOf(cluster.mnt), /hdd0/, 'new files avoid it');
    for (const id of ['hdd0', 'hdd1']) await cluster.run('server', 'remove', id);
  });
  t.same(wrong, []);
  t.same(
    (await cluster.status()).servers.map(({ id }) => id),
    ['mds0', 'ssd0', 'ssd1'],
  );
  t.ok((await readUncached(small.path)).equals(small.model));
  t.match(await cluster.attempt('fsck'), { status: 0 });
  t.match(await cluster.attempt('server', 'drain', 'nobody'), { status: 1, stderr: /no server nobody/ });
});
