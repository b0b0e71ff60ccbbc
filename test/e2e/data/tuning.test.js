import { constants, existsSync, readFileSync } from 'node:fs';
import { mkdir, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { alignedBuffer } from '../../../dist/base/native.js';
import { startCluster, until } from '../../support/cluster.js';
import { dice, KIB, MIB, noise, readUncached, withFile } from '../../support/data.js';

const cluster = await startCluster(t, [
  '--hdd',
  2,
  '--ssd',
  1,
  '--emulate-hdd',
  '20ms,10MB/s',
  '--emulate-ssd',
  '0.1ms,40MB/s',
]);
const DIRECT = constants.O_RDWR | constants.O_DIRECT;

async function sharesOf(path) {
  const [{ stripes }] = (await cluster.json('layout', 'get', path)).regions;
  const bytesOn = (wanted) => stripes.reduce((sum, { server, bytes }) => sum + (wanted(server) ? bytes : 0), 0);
  return (id) => bytesOn((server) => server === id) / bytesOn(() => true);
}

function readAtRandom(path, count, fileBytes) {
  const roll = dice(path);
  const buffer = alignedBuffer(4 * KIB);
  return withFile(path, DIRECT, async (file) => {
    for (let done = 0; done < count; done++)
      await file.read(buffer, 0, buffer.length, 4 * KIB * roll(fileBytes / 4 / KIB));
  });
}

t.test('the probe tells the devices apart, and the default layout follows it', async (t) => {
  const html = join(cluster.root, 'probe.html');
  const { servers, network } = await cluster.json('probe', '--seconds', 2, '--html', html);
  const [hdd, , ssd] = servers;
  // Timers only ever run late, so these bounds hold on a busy machine too.
  t.ok(hdd.read.random.alphaSeconds > 2 * hdd.read.sequential.alphaSeconds && hdd.write.random.alphaSeconds > 0.01);
  t.ok(ssd.read.sequential.bytesPerSecond > hdd.read.sequential.bytesPerSecond && network.bytesPerSecond > 0);
  t.match(hdd, { emulated: true, read: { random: { relativeError: Number } } });
  t.match(readFileSync(html, 'utf8'), /hdd0 \(emulated\)[^]*<svg/);
  const share = await sharesOf(cluster.mnt);
  t.ok(share('ssd0') > share('hdd0') && share('hdd0') > 0);
});

t.test('a plan from the probe is applied, and says why', async (t) => {
  const dir = join(cluster.mnt, 'planned');
  await mkdir(dir);
  await cluster.run('layout', 'set', dir, '--for', 'request=16k,procs=1,op=read,access=random');
  await writeFile(join(dir, 'file'), 'x');
  t.equal((await sharesOf(join(dir, 'file')))('ssd0'), 1, 'small random reads avoid the seeks');
  t.match(await cluster.run('layout', 'get', join(dir, 'file')), /Why: planned for random reads of 16 KiB/);
  t.match(await cluster.json('plan', '--cluster', cluster.dir, '--request', '512k', '--procs', 8), {
    regions: [{ start: 0 }],
  });
});

t.test('a directory under --auto learns from a job, migrates its file, and keeps its new layout', async (t) => {
  const dir = join(cluster.mnt, 'auto');
  const content = noise('auto', 4 * MIB);
  await mkdir(dir);
  await writeFile(join(dir, 'first'), content);
  await cluster.run('layout', 'set', dir, '--auto');
  await readAtRandom(join(dir, 'first'), 400, content.length);
  const learned = await until('the directory has learned a layout', async () => {
    const layout = await cluster.json('layout', 'get', dir);
    return /^auto: learned/.test(layout.reason) ? layout : undefined;
  });
  await writeFile(join(dir, 'second'), content);
  t.equal((await sharesOf(join(dir, 'second')))('ssd0'), 1);
  await until('the first file has migrated', async () =>
    /moved to save/.test((await cluster.json('layout', 'get', join(dir, 'first'))).reason),
  );
  t.ok((await readUncached(join(dir, 'first'))).equals(content));
  await readAtRandom(join(dir, 'second'), 400, content.length);
  await cluster.run('umount', cluster.mnt);
  await cluster.up();
  t.same((await cluster.json('layout', 'get', dir)).regions, learned.regions);
});

t.test('a recorded trace can be planned for and replayed', async (t) => {
  const trace = join(cluster.root, 'trace.csv');
  const traced = await cluster.mount('traced', '--trace', trace);
  await withFile(join(traced, '=odd, "name"\nhere'), 'w+', async (file) => {
    for (let index = 0; index < 5; index++) await file.write(noise(index, 3000), 0, 3000, 7000 * index);
    await file.read(Buffer.alloc(100), 0, 100, 50);
  });
  await cluster.run('umount', traced);
  const plan = await cluster.json('plan', '--cluster', cluster.dir, '--trace', trace);
  t.match(plan, { trace: { reads: 1, writes: 5, bytesWritten: 15_000 }, files: [{ name: '/=odd, "name"\nhere' }] });
  t.match(await cluster.run('bench', 'replay', trace, '-d', cluster.mnt), /emulated/);
});

t.test('bench layouts reports measured and predicted rates, and leaves nothing behind', async (t) => {
  const dir = join(cluster.mnt, 'bench');
  const html = join(cluster.root, 'layouts.html');
  await mkdir(dir);
  const { emulated, cases } = await cluster.json(
    'bench',
    'layouts',
    dir,
    '--only',
    'base',
    '--seconds',
    0.2,
    '--html',
    html,
  );
  t.ok(emulated && existsSync(html));
  const [{ equal, planned }] = cases;
  t.ok(equal.read.measuredBytesPerSecond > 0 && planned.write.measuredBytesPerSecond > 0);
  t.ok(planned.read.predictedBytesPerSecond > equal.read.predictedBytesPerSecond);
  t.same(await readdir(dir), []);
});

t.test('a disk that has become slow is flagged, and gets a smaller share of new files', async (t) => {
  const dir = join(cluster.mnt, 'drift');
  const before = (await sharesOf(cluster.mnt))('ssd0');
  await mkdir(dir);
  await cluster.run('layout', 'set', dir, '--stripes', 'ssd=1m');
  await writeFile(join(dir, 'file'), noise('drift', MIB));
  t.notOk((await cluster.server('ssd0')).slow);
  cluster.editConfig(({ dataServers }) =>
    Object.assign(dataServers.at(-1).emulate, { alphaSeconds: 0.03, sequentialAlphaSeconds: 0.03 }),
  );
  await cluster.kill(cluster.pidOf('ssd0'), 'SIGTERM');
  await until('the disk is flagged as slow', () =>
    readAtRandom(join(dir, 'file'), 20, MIB).then(async () => (await cluster.server('ssd0')).slow),
  );
  t.match(await cluster.run('status'), /ssd0.*slow/);
  t.ok((await sharesOf(cluster.mnt))('ssd0') < before);
});
