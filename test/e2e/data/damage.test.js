import { copyFileSync, mkdirSync, readdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { mkdir, truncate, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { startCluster, until } from '../../support/cluster.js';
import {
  dice,
  errorOf,
  filesUnder,
  flipByte,
  KIB,
  MIB,
  noise,
  objectsOf,
  readUncached,
  withFile,
} from '../../support/data.js';

const cluster = await startCluster(t, ['--hdd', 2, '--ssd', 1]);
const CONTENT = noise('damage', 7 * MIB + 123);
const [single, double] = ['single', 'double'].map((name) => join(cluster.mnt, name));
await cluster.run('layout', 'set', cluster.mnt, '--equal', '64k');
await Promise.all([mkdir(single), mkdir(double)]);
await cluster.run('layout', 'set', double, '--copies', 2);

const largest = (paths) => paths.toSorted((a, b) => statSync(b).size - statSync(a).size)[0];
const KINDS_OF_DAMAGE = {
  'a flipped byte of data': (object) => flipByte(object, 100 * KIB),
  'a flipped byte of a checksum': (object) => flipByte(object, 2100),
  'a flipped byte of the header': (object) => flipByte(object, 21),
  'a shortened object': (object) => truncateSync(object, 2 * MIB + 4 * KIB),
  'an object truncated to nothing': (object) => truncateSync(object, 0),
  'a deleted object': (object) => rmSync(object),
};

async function restart(whileDown) {
  await cluster.down();
  whileDown();
  await cluster.up();
}

/** Writes one file for each kind of damage, and damages its object on hdd0. */
async function makeDamagedFiles(dir) {
  const paths = Object.keys(KINDS_OF_DAMAGE).map((name) => join(dir, name));
  for (const path of paths) await writeFile(path, CONTENT);
  const objects = paths.map((path) => largest(objectsOf(cluster, path, 'hdd0')));
  await restart(() => Object.values(KINDS_OF_DAMAGE).forEach((damage, index) => damage(objects[index])));
  return paths;
}

const reportedPaths = (stdout) =>
  [...new Set(JSON.parse(stdout).problems.map(({ path }) => join(cluster.mnt, path)))].sort();

t.test('with one copy, damage gives EIO, a log line and a finding, each of which names the file', async (t) => {
  const paths = await makeDamagedFiles(single);
  for (const path of paths) {
    t.equal(await errorOf(readUncached(path)), 'EIO', path);
    await until('the log names the file', () => cluster.logs().includes(`"path":"${path.slice(cluster.mnt.length)}"`));
  }
  const { buffer } = await withFile(paths[0], 'r', (file) => file.read(Buffer.alloc(4096), 0, 4096, 5 * MIB));
  t.same(buffer, CONTENT.subarray(5 * MIB, 5 * MIB + 4096), 'the intact parts can be read');
  const { status, stdout } = await cluster.attempt('fsck', '--repair', '--json');
  t.equal(status, 1, 'fsck cannot repair them');
  t.same(reportedPaths(stdout), paths.toSorted());

  for (const path of paths) await truncate(path, 0).then(() => writeFile(path, CONTENT));
  for (const path of paths) t.ok((await readUncached(path)).equals(CONTENT), 'a damaged file can be rewritten');
  await Promise.all(paths.map((path) => unlink(path)));
});

t.test('with two copies, fsck finds damage, and repairs it only with --repair', async (t) => {
  const paths = await makeDamagedFiles(double);
  for (const time of ['first', 'second'])
    t.same(reportedPaths((await cluster.attempt('fsck', '--json')).stdout), paths.toSorted(), `the ${time} time`);
  t.match(await cluster.attempt('fsck', '--repair'), { status: 0, stdout: /\(repaired\)/ });
  t.match(await cluster.attempt('fsck'), { status: 0 });
  await Promise.all(paths.map((path) => unlink(path)));
});

t.test('with two copies, programs read the right bytes, and the scrub repairs the rest', async (t) => {
  const paths = await makeDamagedFiles(double);
  for (const path of paths) t.ok((await readUncached(path)).equals(CONTENT), path);
  await cluster.run('scrub', '--rate', '1GB/s', '--every', '1s');
  await until('the scrub has finished a pass', () => cluster.logs().includes('the scrub has read everything'));
  await cluster.run('scrub', 'off');
  t.match(await cluster.attempt('fsck'), { status: 0 });
  await Promise.all(paths.map((path) => unlink(path)));
});

t.test('an emptied data directory is an error for one copy, and is healed for two', async (t) => {
  const lost = join(single, 'emptied');
  const kept = join(double, 'emptied');
  for (const path of [lost, kept]) await writeFile(path, CONTENT);
  const dir = join(cluster.dir, 'data/hdd1');
  await restart(() => readdirSync(dir).forEach((name) => rmSync(join(dir, name), { recursive: true })));
  await cluster.run('server', 'replace', 'hdd1');
  t.equal(await errorOf(readUncached(lost)), 'EIO');
  t.ok((await readUncached(kept)).equals(CONTENT));
  await unlink(lost);
  t.match(await cluster.attempt('fsck', '--repair'), { status: 0 });
  t.not(objectsOf(cluster, kept, 'hdd1').length, 0);
  await unlink(kept);
});

t.test('an object that belongs to no file is found, quarantined on request, and deleted only by a purge', async (t) => {
  // The repairs above have put damaged objects in quarantine.
  await cluster.run('fsck', '--purge');
  const path = join(single, 'model');
  await writeFile(path, 'x');
  const stray = join(cluster.dir, 'data/ssd0/objects/01/257.5');
  mkdirSync(join(stray, '..'), { recursive: true });
  copyFileSync(objectsOf(cluster, path, 'hdd0', 'hdd1', 'ssd0')[0], stray);
  t.match(await cluster.attempt('fsck'), { status: 1, stdout: /orphan-object: ssd0: object 257.5/ });
  t.ok(statSync(stray));
  t.match(await cluster.attempt('fsck', '--repair'), { status: 0 });
  t.throws(() => statSync(stray));
  const quarantine = join(cluster.dir, 'data/ssd0/quarantine');
  t.match(filesUnder(quarantine), [/257\.5$/]);
  t.match(await cluster.json('fsck', '--purge'), { purged: 1 });
  t.throws(() => statSync(quarantine));
});

t.test('after a kill, a flipped byte in any file of a data directory gives no wrong data', async (t) => {
  const roll = dice('anywhere');
  const contents = Array.from({ length: 60 }, (_, index) => noise(index, 1 + roll(20 * KIB)));
  for (const [index, content] of contents.entries()) await writeFile(join(single, `f${index}`), content);
  await cluster.killAll();
  // A server with a damaged stamp does not start at all.
  for (const file of filesUnder(join(cluster.dir, 'data')).filter(
    (file) => !file.endsWith('motley.json') && statSync(file).size > 0,
  )) {
    flipByte(file, roll([80, 2060, statSync(file).size][roll(3)]) % statSync(file).size);
  }
  await cluster.up();
  const outcomes = await Promise.all(
    contents.map((content, index) =>
      readUncached(join(single, `f${index}`)).then(
        (read) => read.equals(content) || 'wrong',
        ({ code }) => code,
      ),
    ),
  );
  t.same([...new Set(outcomes)].sort(), ['EIO', true]);

  await cluster.down();
  flipByte(join(cluster.dir, 'data/hdd0/motley.json'), 30);
  t.match(await cluster.attempt('up', cluster.dir, '--detach'), {
    status: 0,
    stderr: /hdd0.*is damaged/,
  });
});
