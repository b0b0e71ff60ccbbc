import { mkdirSync, rmSync } from 'node:fs';
import { readFile, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { dataPosition } from '../../../dist/dataserver/objects/format.js';
import { STAMP_FILE } from '../../../dist/wire/disk-stamp.js';
import { sh, startCluster, until } from '../../support/cluster.js';
import { startMotley } from '../../support/command.js';
import { errorOf, flipByte, KIB, MIB, noise, objectsOf, readUncached, withFile } from '../../support/data.js';
import { asRoot } from '../../support/needs.js';

const DATA = noise('healing', MIB);
const filesOn = (cluster, id) => cluster.json('server', 'files', id);

t.test(
  'a file with three copies survives the loss of two servers, and is healed unless a server is held',
  async (t) => {
    const cluster = await startCluster(t, ['--hdd', 5, '--copies', 3]);
    const path = join(cluster.mnt, 'file');
    await writeFile(path, DATA);
    await cluster.run('layout', 'migrate', path, '--equal', '64k', '--copies', 3);
    await cluster.stopSupervisor();
    await cluster.run('heal', 'set', '--after', 0, '--hold', 'hdd1');
    for (const id of ['hdd0', 'hdd1']) await cluster.kill(cluster.pidOf(id));
    t.ok(DATA.equals(await readUncached(path)));

    await until('hdd0 is rebuilt elsewhere', async () => (await filesOn(cluster, 'hdd0')).length === 0);
    t.same(await filesOn(cluster, 'hdd1'), ['/file']);
    t.match(await cluster.health(), { state: 'warning', files: { shortOfCopies: 1, unreadable: 0 } });
    await cluster.run('heal', 'set', '--release', 'hdd1');
    await until('the file has three copies', async () => (await cluster.health()).files.shortOfCopies === 0);
    await cluster.run('heal', 'set', '--after', '1h');
    for (const id of ['hdd2', 'hdd3']) await cluster.kill(cluster.pidOf(id));
    t.ok(DATA.equals(await readUncached(path)), 'the last server has all of it');
  },
);

t.test('a server that comes back copies only the writes that it has missed', async (t) => {
  const cluster = await startCluster(t, ['--hdd', 2, '--copies', 2]);
  const path = join(cluster.mnt, 'file');
  const data = noise('large', 48 * MIB);
  await writeFile(path, data);
  await cluster.stopSupervisor();
  await cluster.stopServer('hdd1');
  await withFile(path, 'r+', (file) => file.write(DATA, 0, 100 * KIB, 20 * MIB + 7));
  DATA.copy(data, 20 * MIB + 7, 0, 100 * KIB);
  await cluster.up();
  await cluster.untilHealthy();
  const metrics = await (await fetch((await cluster.server('hdd1')).metricsUrl)).text();
  const pulled = Number(/^motley_data_pulled_bytes_total\S* (\d+)/m.exec(metrics)[1]);
  t.ok(pulled >= 100 * KIB && pulled <= 4 * MIB, `${pulled} bytes`);
  await cluster.stopSupervisor();
  await cluster.stopServer('hdd0');
  t.ok(data.equals(await readUncached(path)));
});

t.test('copies are spread over both machines when a second machine joins', asRoot, async (t) => {
  const cluster = await startCluster(t, ['--hdd', 2, '--copies', 2]);
  const path = join(cluster.mnt, 'file');
  const disk = join(cluster.root, 'far');
  await writeFile(path, DATA);
  mkdirSync(disk);
  const prefix = ['unshare', '--uts', 'sh', '-c', 'hostname other; exec "$@"', 'sh'];
  const far = startMotley(['dataserver', '--cluster', cluster.dir, '--id', 'far', '--data', `hdd:${disk}`], { prefix });
  t.teardown(() => {
    far.child.kill('SIGKILL');
  });
  await until('the new server has a copy', async () => (await filesOn(cluster, 'far')).length === 1);
  await cluster.untilHealthy();
  await cluster.stopSupervisor();
  for (const id of ['hdd0', 'hdd1']) await cluster.kill(cluster.pidOf(id));
  t.ok(DATA.equals(await readUncached(path)));
});

t.test('a server that the layout leaves out gets no copy, and one bad block does not stop a drain', async (t) => {
  const cluster = await startCluster(t, ['--hdd', 2, '--ssd', 1]);
  const at = (name) => join(cluster.mnt, name);
  await cluster.run('layout', 'set', cluster.mnt, '--stripes', 'hdd=256k,ssd=0', '--copies', 2);
  await writeFile(at('two-copies'), DATA);
  t.same(await filesOn(cluster, 'ssd0'), []);

  await cluster.run('layout', 'set', cluster.mnt, '--stripes', 'hdd0=1m', '--copies', 1);
  for (const name of ['a', 'bad', 'c']) await writeFile(at(name), DATA);
  flipByte(objectsOf(cluster, at('bad'), 'hdd0')[0], dataPosition(0));
  await cluster.attempt('server', 'drain', 'hdd0');
  t.same(
    (await filesOn(cluster, 'hdd0')).filter((path) => path !== '/bad'),
    [],
  );
  for (const name of ['a', 'c', 'two-copies']) t.ok(DATA.equals(await readFile(at(name))), name);
  t.equal(await errorOf(readUncached(at('bad'))), 'EIO', 'the bad block is not passed off as good');
  t.not((await cluster.health()).state, 'ok');
  await until(
    'health lists the damaged file',
    async () => (await cluster.health('--files')).paths.unreadable[0] === '/bad',
  );
});

t.test('a disk that is emptied while it is served is rebuilt, even if it has updated its stamp since', async (t) => {
  const cluster = await startCluster(t, ['--hdd', 2, '--copies', 2]);
  await cluster.stopSupervisor();
  const path = join(cluster.mnt, 'file');
  await writeFile(path, DATA);
  const stamp = join(cluster.dir, 'data/hdd0', STAMP_FILE);
  await until('the disk has recorded its objects', async () => JSON.parse(await readFile(stamp)).hasObjects);
  await sh('find "$1/data/hdd0/objects" -type f -delete', cluster.dir);
  await cluster.stopServer('hdd0');
  await cluster.up();
  await cluster.untilHealthy();
  t.match(await cluster.attempt('fsck'), { status: 0 });
});

t.test('a lost object is noticed even if the local file system reports no allocated blocks', async (t) => {
  const cluster = await startCluster(t, ['--hdd', 1]);
  const library = join(cluster.root, 'no-blocks.so');
  await sh('cc -shared -fPIC -o "$1" "$2"', library, join(import.meta.dirname, 'no-blocks.c'));
  await cluster.down();
  const up = ['up', cluster.dir, '--detach', '--mount', cluster.mnt];
  t.match(await startMotley(up, { env: { LD_PRELOAD: library } }).done, { status: 0 });
  const path = join(cluster.mnt, 'file');
  await withFile(path, 'w', (file) => file.write(DATA).then(() => file.sync()));
  await sh('grep -q no-blocks "/proc/$1/maps"', cluster.pidOf('hdd0'));
  const [object] = objectsOf(cluster, path, 'hdd0');
  await writeFile(join(cluster.mnt, 'other'), 'keeps the disk from being empty');
  await cluster.down();
  rmSync(object);
  await cluster.up();
  t.equal(await errorOf(readUncached(path)), 'EIO');
});

t.test('an only copy that a truncation has emptied is made again when it is lost', async (t) => {
  const cluster = await startCluster(t, ['--hdd', 2]);
  await cluster.run('layout', 'set', cluster.mnt, '--equal', '64k');
  const path = join(cluster.mnt, 'file');
  const [first, second] = (await cluster.json('layout', 'get', cluster.mnt)).regions[0].stripes;
  const fsck = async (...flags) => JSON.parse((await cluster.attempt('fsck', '--json', ...flags)).stdout).problems;
  const writeAndTruncate = async (size) => {
    await writeFile(path, DATA);
    await truncate(path, size);
  };
  const growsAgain = async () => {
    await truncate(path, MIB);
    return Buffer.concat([DATA.subarray(0, first.bytes)], MIB).equals(await readUncached(path));
  };
  const loseObject = async () => {
    const [object] = objectsOf(cluster, path, second.server);
    await cluster.down();
    rmSync(object);
    await cluster.up();
  };

  await writeAndTruncate(first.bytes);

  await cluster.stopSupervisor();
  await cluster.stopServer(second.server);
  await sh('find "$1" -mindepth 1 -delete', join(cluster.dir, 'data', second.server));
  await cluster.run('server', 'replace', second.server);
  await cluster.untilHealthy();
  t.same(await fsck(), [], 'after a disk was replaced, fsck agrees with health');
  t.ok(await growsAgain(), 'and the file can grow into the object');

  // A disk without any object would count as emptied, and be rebuilt unasked.
  await writeFile(join(cluster.mnt, 'other'), DATA);
  await writeAndTruncate(first.bytes);
  await loseObject();
  t.match(await fsck(), [{ kind: 'missing-object', repaired: false }]);
  t.match(await cluster.health(), { state: 'warning', problems: [{ remedy: /fsck --repair/ }] });
  t.match(await fsck('--repair'), [{ kind: 'missing-object', repaired: true }]);
  await cluster.untilHealthy();
  t.ok(await growsAgain());

  await writeAndTruncate(first.bytes + 1);
  await loseObject();
  t.match(await fsck('--repair'), [{ kind: 'missing-object', repaired: false }], 'one lost byte stays an error');
  t.equal(await errorOf(readUncached(path)), 'EIO');
});
