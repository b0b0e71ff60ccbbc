// A small file keeps its contents in the store, until it grows or is given a layout.
import { constants } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { alignedBuffer } from '../../../dist/base/native.js';
import { startCluster } from '../../support/cluster.js';
import { KIB, noise, objectsOf } from '../../support/data.js';
import { isInline, library, mounted, objectsOfInode, withOpen } from './support.js';

const LIMIT = 64 * KIB;

t.setTimeout(600_000);
const cluster = await startCluster(t, ['--mds', 2, '--hdd', 1, '--ssd', 1]);
const a = mounted(cluster.mnt);
const b = mounted(await cluster.mount('b'));

const hasObjects = async (path) => objectsOfInode(cluster, (await a.stat(path)).ino).length > 0;
const writeAt = (fs, path, data, offset) =>
  withOpen(fs, path, 'r+', (file) => file.write(data, 0, data.length, offset));

async function assertHolds(t, path, bytes) {
  for (const fs of [a, b]) t.ok(bytes.equals(await fs.readFile(path)), `${path} has its ${bytes.length} bytes`);
}

await t.test('a file of up to 64 KiB has no object', async (t) => {
  for (const [name, fs] of Object.entries({ mount: a, library: await library(t, cluster) })) {
    for (const size of [0, 1, 4095, 4096, 4097, LIMIT - 1, LIMIT, LIMIT + 1]) {
      const path = `${name}${size}`;
      await fs.writeFile(path, noise(path, size));
      await assertHolds(t, path, noise(path, size));
      t.equal(await hasObjects(path), size > LIMIT);
    }
  }
});

await t.test('"layout get" says whether a file is inline', async (t) => {
  t.equal(await isInline(cluster, `mount${LIMIT}`), true);
  t.equal(await isInline(cluster, `mount${LIMIT + 1}`), false);
  t.match(await cluster.run('layout', 'get', join(a.root, 'mount1')), 'its data is in the store');
});

await t.test('writes across the edges of blocks keep a file inline', async (t) => {
  let bytes = noise('edges', 4096);
  await a.writeFile('edges', bytes);
  for (const [index, offset] of [4095, 0, 4097, 8190, 8192].entries()) {
    const data = noise(index, 4095 + (index % 3));
    await writeAt(index % 2 ? a : b, 'edges', data, offset);
    bytes = Buffer.concat([bytes], Math.max(bytes.length, offset + data.length));
    data.copy(bytes, offset);
    await assertHolds(t, 'edges', bytes);
  }
  t.notOk(await hasObjects('edges'));
});

await t.test('a read with O_DIRECT shows what another mount has written, even without a lease', async (t) => {
  const uncached = mounted(await cluster.mount('uncached', '--cache', 0));
  await a.writeFile('polled', Buffer.alloc(8192));
  await withOpen(uncached, 'polled', constants.O_RDONLY | constants.O_DIRECT, async (file) => {
    for (const byte of [1, 2, 3]) {
      await writeAt(a, 'polled', Buffer.of(byte), 0);
      t.equal((await file.read(alignedBuffer(4096), 0, 4096, 0)).buffer[0], byte);
    }
  });
});

await t.test('a file that grows becomes striped, and keeps its contents', async (t) => {
  const start = noise('start', LIMIT);
  const more = noise('more', 300 * KIB);
  const growths = {
    'by-one-byte': [(path) => b.appendFile(path, '!'), Buffer.from('!')],
    'by-a-write': [(path) => writeAt(b, path, more, LIMIT), more],
    'past-a-hole': [(path) => writeAt(b, path, more, 2 * LIMIT), Buffer.concat([Buffer.alloc(LIMIT), more])],
  };
  for (const [path, [grow, added]] of Object.entries(growths)) {
    await a.writeFile(path, start);
    await assertHolds(t, path, start);
    await grow(path);
    await assertHolds(t, path, Buffer.concat([start, added]));
    t.ok(await hasObjects(path));
  }
});

await t.test('two mounts make a file grow at once', async (t) => {
  const parts = [10 * KIB, 100 * KIB, 100 * KIB].map((size, index) => noise(index, size));
  for (let round = 0; round < 5; round++) {
    const path = `race${round}`;
    await a.writeFile(path, parts[0]);
    await Promise.all([writeAt(a, path, parts[1], 10 * KIB), writeAt(b, path, parts[2], 110 * KIB)]);
    await assertHolds(t, path, Buffer.concat(parts));
  }
});

await t.test('two mounts append across the limit at once', async (t) => {
  const linesOf = (name) => Array.from({ length: 30 }, (_, index) => `${name}${index}`.padEnd(1999, '.'));
  await a.writeFile('appended', '');
  const append = async ([name, fs]) => {
    for (const line of linesOf(name)) await fs.appendFile('appended', `${line}\n`);
  };
  await Promise.all(Object.entries({ a, b }).map(append));
  const lines = (await a.readFile('appended', 'utf8')).split('\n');
  t.equal(lines.length, 61);
  for (const name of 'ab') t.ok(lines.filter((line) => line.startsWith(name)).join() === linesOf(name).join(), name);
});

await t.test('a truncation cuts the contents for good, and extends them with zeros', async (t) => {
  let bytes = noise('cut', 10_000);
  await a.writeFile('cut', bytes);
  for (const [index, size] of [4097, 4096, 100, 9000, LIMIT, 5 * LIMIT, 50, 0, 10].entries()) {
    await (index % 2 ? a : b).truncate('cut', size);
    bytes = Buffer.concat([bytes], size);
    await assertHolds(t, 'cut', bytes);
  }
});

await t.test('a migration to two copies spills a file', async (t) => {
  const bytes = noise('copied', 5000);
  await a.writeFile('copied', bytes);
  await assertHolds(t, 'copied', bytes);
  await cluster.run('layout', 'migrate', join(a.root, 'copied'), '--copies', 2);
  t.match(await cluster.json('layout', 'get', join(a.root, 'copied')), { inline: false, copies: 2 });
  for (const server of ['hdd0', 'ssd0']) t.not(objectsOf(cluster, join(a.root, 'copied'), server).length, 0, server);
  await assertHolds(t, 'copied', bytes);
});

await t.test('a new small file follows the layout or the copies of its directory', async (t) => {
  for (const [dir, flags] of Object.entries({ striped: ['--equal', '64k'], safe: ['--copies', 2] })) {
    await a.mkdir(dir);
    // This mount then makes files in the directory by itself, and must learn of the new layout all the same.
    for (let index = 0; index < 4; index++) await b.writeFile(`${dir}/${index}`, 'small');
    await cluster.run('layout', 'set', join(a.root, dir), ...flags);
    await b.writeFile(`${dir}/file`, 'small');
    t.ok(await hasObjects(`${dir}/file`), dir);
  }
});

await t.test('fsck finds nothing wrong', async (t) => {
  t.match(await cluster.attempt('fsck'), { status: 0, stdout: /Nothing is wrong/ });
});
