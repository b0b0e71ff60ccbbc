import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { startCluster, until } from '../../support/cluster.js';
import { errorOf, MIB, noise, readUncached, withFile } from '../../support/data.js';

const cluster = await startCluster(t, ['--hdd', 3, '--ssd', 1, '--copies', 2, '--lease', 2]);
const path = join(cluster.mnt, 'file');
const [OLD, NEW] = ['old', 'new'].map((seed) => noise(seed, 6 * MIB));
const staleOn = async () => (await cluster.json('layout', 'get', path)).staleOn;
const serversOf = async (file) =>
  (await cluster.json('layout', 'get', file)).regions.flatMap(({ stripes }) =>
    stripes.flatMap(({ server, mirror }) => [server, mirror]),
  );

t.test('reads and writes go on while a server is dead, and it catches up when it returns', async (t) => {
  await writeFile(path, OLD);
  await cluster.stopSupervisor();
  await cluster.kill(cluster.pidOf('hdd0'));
  t.ok((await readUncached(path)).equals(OLD));
  await withFile(path, 'r+', (file) => file.writeFile(NEW).then(() => file.sync()));
  await writeFile(join(cluster.mnt, 'meanwhile'), OLD);
  t.ok((await staleOn()).includes('hdd0'));
  t.match(await cluster.attempt('fsck'), { status: 1, stdout: /stale-copy: \/file/ });

  await cluster.up();
  t.ok((await readUncached(path)).equals(NEW), 'a read right after the return gives the new data');
  await until('the stale copies are healed', async () => (await staleOn()).length === 0);
  await cluster.stopSupervisor();
  for (const id of ['hdd1', 'hdd2', 'ssd0']) {
    await cluster.kill(cluster.pidOf(id));
    t.ok((await readUncached(path)).equals(NEW), `without ${id}`);
    await cluster.up().then(() => cluster.stopSupervisor());
  }
});

t.test('a stale copy is not read even when the good one is gone', async (t) => {
  const dir = join(cluster.mnt, 'pair');
  const shortTimeoutMount = await cluster.mount('b', '--timeout', 1);
  await mkdir(dir);
  await cluster.run('layout', 'set', dir, '--stripes', 'hdd0=1m');
  await writeFile(join(dir, 'f'), 'old');
  const [first, second] = await serversOf(join(dir, 'f'));
  await cluster.kill(cluster.pidOf(first));
  await withFile(join(dir, 'f'), 'r+', (file) => file.writeFile('new'));
  await cluster.kill(cluster.pidOf(second));
  const { spawnServer } = await import('../../../dist/daemons/supervisor/local-servers.js');
  await spawnServer(cluster.dir, { id: first, command: 'dataserver' });
  await until(`${first} is back`, async () => (await cluster.server(first)).state === 'up');
  t.equal(await errorOf(readUncached(join(shortTimeoutMount, 'pair/f'))), 'EIO');
  await cluster.up();
  t.equal(String(await readUncached(join(shortTimeoutMount, 'pair/f'))), 'new');
  await until('nothing is stale', async () => (await cluster.status()).unsettledFiles === 0);
});

t.test('a server that is gone for good is rebuilt on the others', async (t) => {
  const sole = join(cluster.mnt, 'sole');
  await mkdir(sole);
  await cluster.run('layout', 'set', sole, '--stripes', 'hdd0=64k,hdd1=64k', '--copies', 1);
  await writeFile(join(sole, 'small'), 'only on hdd0');
  await writeFile(join(sole, 'large'), OLD);
  await cluster.stopSupervisor();
  await cluster.kill(cluster.pidOf('hdd1'));
  t.match(await cluster.attempt('server', 'remove', 'hdd1'), {
    status: 1,
    stderr: /only copy of parts of \/sole\/large.*--force/,
  });
  await cluster.run('server', 'remove', 'hdd1', '--force');

  t.notOk((await serversOf(path)).includes('hdd1'));
  t.equal(await errorOf(readUncached(join(sole, 'large'))), 'EIO', 'what was lost is an error, not zeros');
  await withFile(join(sole, 'small'), 'a', (file) => file.writeFile(OLD));
  t.equal(
    (await readUncached(join(sole, 'small'))).length,
    OLD.length + 12,
    'a file with no data on the lost server is intact, and can grow',
  );
  t.same(
    (await cluster.attempt('fsck', '--json').then(({ stdout }) => JSON.parse(stdout))).problems.map(
      (problem) => problem.path,
    ),
    ['/sole/large'],
  );
  await cluster.kill(cluster.pidOf('hdd0'));
  t.ok((await readUncached(path)).equals(NEW), 'another server can be lost now');
});
