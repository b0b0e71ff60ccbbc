import { chmodSync, cpSync, mkdirSync, readFileSync, renameSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { inspectProcess } from '../../../dist/daemons/process/processes.js';
import { makeCertificates } from '../../support/certificates.js';
import { sh, startCluster, until } from '../../support/cluster.js';

const cluster = await startCluster(t, ['--ssd', 1]);

await t.test('a server that dies is restarted, and status says so', async (t) => {
  await cluster.kill(cluster.pidOf('mds0'));
  await until('it is back', async () => (await cluster.server('mds0')).restarts === 1);
  t.match(await cluster.run('status'), /mds0 +mds +up .*restarted once/);
  writeFileSync(join(cluster.mnt, 'file'), 'served');
});

await t.test('a supervisor that cannot write its record, as on a full disk, keeps running', async (t) => {
  const pid = cluster.pidOf('_supervisor');
  // A directory in the place of the record's temporary file makes the write fail.
  const tempPath = join(cluster.dir, 'run', '_supervisor.new');
  mkdirSync(tempPath);
  await cluster.kill(cluster.pidOf('mds0'));
  await until('it has tried', () => !inspectProcess(pid) || cluster.log('supervisor').includes('EISDIR'));
  rmdirSync(tempPath);
  t.match(await cluster.status(), { supervisor: { pid } });
});

await t.test('a server that cannot start is retried with a growing delay', async (t) => {
  const device = join(cluster.dir, 'data', 'ssd0');
  renameSync(device, `${device}.away`);
  writeFileSync(device, '');
  await cluster.kill(cluster.pidOf('ssd0'));
  const failures = () =>
    cluster
      .log('supervisor')
      .split('\n')
      .filter((line) => line.includes('does not start'))
      .map((line) => new Date(JSON.parse(line).time).getTime());
  await until('it has failed three times', () => failures().length >= 3);
  const [first, second, third] = failures();
  t.ok(second - first >= 900 && third - second >= 1900, 'after one second, and then two');
  t.match(await cluster.server('ssd0'), { state: 'down', pid: null, lastError: /ssd0/ });
  await sh('rm "$1"; mv "$1.away" "$1"', device);
  await cluster.up();
  t.match(await cluster.server('ssd0'), { state: 'up', lastError: null }, 'the error is no longer shown');
});

await t.test('status answers while a server is paused, and after it is killed', async (t) => {
  await cluster.stopSupervisor();
  for (const id of ['ssd0', 'mds0']) {
    const pid = cluster.pidOf(id);
    process.kill(pid, 'SIGSTOP');
    t.match(await cluster.server(id), { state: 'down', pid }, `${id} stopped`);
    await cluster.kill(pid);
    t.match(await cluster.server(id), { state: 'down', pid: null }, `${id} killed`);
  }
});

/** Makes a copy of the cluster's configuration and secret, as on another machine. */
function copyOf(name, edit) {
  const dir = join(cluster.root, name);
  mkdirSync(dir);
  cpSync(join(cluster.dir, 'secret'), join(dir, 'secret'));
  const config = JSON.parse(readFileSync(join(cluster.dir, 'cluster.json'), 'utf8'));
  edit(config, dir);
  writeFileSync(join(dir, 'cluster.json'), JSON.stringify(config));
  return dir;
}

await t.test('a cluster runs over TLS, and says why it refuses a machine', async (t) => {
  await cluster.run('down', cluster.dir, '--force');
  const tls = await makeCertificates(join(cluster.dir, 'tls'));
  const strange = await makeCertificates(join(cluster.root, 'strange'));
  cluster.editConfig((config) => (config.tls = tls));
  await cluster.up();
  t.equal(
    await sh('cd "$1"; seq 300000 > long; sync long; dd if=long iflag=direct bs=1M | tail -n 1', cluster.mnt),
    '300000\n',
  );

  const refused = async (name, edit, stderr) =>
    t.match(await cluster.attempt('status', '--cluster', copyOf(name, edit)), { status: 1, stderr }, name);
  await refused('authority', (config) => (config.tls = { ca: strange.ca }), /certificate is refused/);
  await refused('id', (config) => (config.id = 'another'), /is not cluster another/);
  await refused('password', (_, dir) => writeFileSync(join(dir, 'secret'), 'guess'), /wrong secret/);
  await refused('mode', (_, dir) => chmodSync(join(dir, 'secret'), 0o644), /chmod 600/);
  t.match(await cluster.server('mds0'), { state: 'up' });
});
