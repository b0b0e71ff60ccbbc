import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sh, startCluster } from '../../support/cluster.js';
import { startEtcd, startPostgres } from '../../support/databases.js';

const [etcd, postgres] = await Promise.all([startEtcd(), startPostgres()]);
t.teardown(() => Promise.all([etcd.stop(), postgres.stop()]));
const cluster = await startCluster(t, ['--mds', 2, '--ssd', 1]);
const file = join(cluster.root, 'names.dump');
const configuredStore = () => JSON.parse(readFileSync(join(cluster.dir, 'cluster.json'), 'utf8')).store;
const inMount = (script) => sh(`cd "$1"; ${script}`, cluster.mnt);
const snapshot = () =>
  inMount(`find . -printf '%p %y %i %n %m %T@ %l\n' | sort; find . -type f -exec md5sum {} + | sort`);
const refused = async (t, args, stderr) => t.match(await cluster.attempt('store', ...args), { status: 1, stderr });

await inMount(`mkdir -p a/deep b; seq 50000 > a/deep/long; ln a/deep/long b/link; ln -s ../a b/soft; touch b/$'\\xff'`);

await t.test('a running cluster can be dumped, but not loaded into', async (t) => {
  t.match(await cluster.run('store', 'dump', file), /^Wrote \d+ records/);
  t.equal(statSync(file).mode & 0o777, 0o600);
  await refused(t, ['load', file, '--store', etcd.url], /the cluster is running/);
  await refused(t, ['dump', join(cluster.mnt, 'dump')], /another file system/);
  await refused(t, ['dump', join(cluster.dir, 'secret')], /is not a dump/);
});

await t.test("a dump is refused if it is out of date, damaged or another cluster's", async (t) => {
  await inMount('mv b/link a/link; mv a/link b/link');
  await cluster.down();
  const target = join(cluster.root, 'other.db');
  const into = ['--store', `sqlite:${target}`];
  await refused(t, ['load', file, ...into], /has changed since this dump.*--rewind/);
  await refused(t, ['load', file], /not empty/);
  writeFileSync(`${file}.truncated`, readFileSync(file).subarray(0, -40));
  await refused(t, ['load', `${file}.truncated`, ...into], /dump/);
  cluster.editConfig((config) => (config.id += '-other'));
  await refused(t, ['load', file, ...into], /belongs to cluster/);
  cluster.editConfig((config) => (config.id = config.id.replace('-other', '')));
  t.notOk(existsSync(target), 'no store was made');
});

await t.test('a lost store is restored', async (t) => {
  rmSync(join(cluster.dir, 'store'), { recursive: true });
  t.match(await cluster.attempt('store', 'load', file), { status: 0, stderr: /fsck --repair/ });
  await cluster.up();
  t.equal(await inMount('wc -l < b/link'), '50000\n');
});

for (const [engine, url] of Object.entries({ PostgreSQL: postgres.url, etcd: etcd.url })) {
  await t.test(`the namespace moves to ${engine}, and is mounted there`, async (t) => {
    const before = await snapshot();
    const old = configuredStore();
    await cluster.down();
    await cluster.run('store', 'dump', file);
    t.match(await cluster.attempt('store', 'load', file, '--store', url), { status: 0, stderr: /^$/ });
    t.equal(configuredStore(), url);
    cluster.editConfig((config) => (config.store = old));
    t.match(await cluster.attempt('up', cluster.dir, '--detach'), {
      status: 1,
      stderr: /outdated: the cluster has moved to/,
    });
    cluster.editConfig((config) => (config.store = url));
    await cluster.up();
    t.equal(await snapshot(), before);
    mkdirSync(join(cluster.mnt, engine));
    await inMount(`for n in $(seq 20); do echo $n > a/$n; mv a/$n ${engine}/; done`);
    t.equal(readdirSync(join(cluster.mnt, engine)).length, 20);
    t.equal(await inMount(`cat ${engine}/20`), '20\n');
  });
}
