import { readdirSync, readFileSync, statSync } from 'node:fs';
import { mkdir, readdir, readFile, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import pg from 'pg';
import t from 'tap';
import { sh, shell, startCluster, until } from '../../support/cluster.js';
import { startMotley } from '../../support/command.js';
import { errorOf, withFile } from '../../support/data.js';
import { startEtcd, startPostgres } from '../../support/databases.js';

const FILL = `import os, sys
for n in range(400):
    open(f"{sys.argv[1]}/x{n}", "w").close()
    os.setxattr(f"{sys.argv[1]}/x{n}", "user.a", os.urandom(60000))`;

async function clusterOn(t, database) {
  const cluster = await startCluster(t, ['--hdd', 2, ...(database ? ['--store', database.url] : [])]);
  await writeFile(join(cluster.mnt, 'kept'), 'kept');
  return cluster;
}

/** Checks that every tool that shows the cluster's health gives this state, and this cause if it shows causes. */
async function assertReportedEverywhere(t, cluster, state, cause) {
  const health = { state, problems: [{ what: cause }] };
  t.match(await cluster.health(), health, 'health');
  for (const command of [['status'], ['doctor'], ['top', '--count', 1, '--interval', '0.2']])
    t.match(JSON.parse((await cluster.attempt(...command, '--json')).stdout), { health }, command[0]);
  t.equal((await cluster.attempt('doctor')).status, 1);
  const dashboard = startMotley(['dashboard', '--cluster', cluster.dir]);
  try {
    const url = await until('the dashboard prints its URL', () => /^(\S+)\n/.exec(dashboard.output.stdout)?.[1]);
    t.match(await (await fetch(url)).text(), `Health: ${state}`, 'dashboard');
  } finally {
    dashboard.child.kill('SIGKILL');
  }
  const { servers } = JSON.parse((await cluster.attempt('status', '--json')).stdout);
  const metrics = await (await fetch(servers.find(({ id }) => id === 'mds0').metricsUrl)).text();
  t.equal(['ok', 'warning', 'error'][/^motley_health_state\S* (\d)/m.exec(metrics)[1]], state, 'metrics');
}

t.test('a full etcd refuses new files, and goes on reading and deleting', async (t) => {
  const etcd = await startEtcd({ flags: [`--quota-backend-bytes=${4 << 20}`] });
  t.teardown(etcd.stop);
  const cluster = await clusterOn(t, etcd);
  t.match(await shell('python3 -c "$1" "$2"', FILL, cluster.mnt), { status: 1, stderr: /No space left/ });
  // At first etcd regains space by compacting its history, so it has to be filled more than once.
  await until('etcd stays full, and health says why', async () => {
    await shell('python3 -c "$1" "$2"', FILL, cluster.mnt);
    const refused = await errorOf(mkdir(join(cluster.mnt, `new${performance.now()}`)));
    return refused === 'ENOSPC' && /etcd is near its quota/.test((await cluster.health()).problems[0]?.what);
  });
  t.equal(await readFile(join(cluster.mnt, 'kept'), 'utf8'), 'kept');
  for (const name of await readdir(cluster.mnt)) if (name.startsWith('x')) await unlink(join(cluster.mnt, name));
  await cluster.untilHealthy();
  await writeFile(join(cluster.mnt, 'again'), 'again');
});

t.test('a read-only PostgreSQL is reported by every tool, and files can still be read', async (t) => {
  const postgres = await startPostgres();
  const admin = new pg.Client(postgres.url);
  t.teardown(() => admin.end().then(postgres.stop));
  await admin.connect();
  await admin.query('SET default_transaction_read_only = off');
  const setReadOnly = async (value) => {
    await admin.query(`ALTER SYSTEM SET default_transaction_read_only = ${value}`);
    await admin.query('SELECT pg_reload_conf()');
  };
  const cluster = await clusterOn(t, postgres);
  await setReadOnly('on');
  await until('health reports an error', async () => (await cluster.health()).state === 'error');
  await assertReportedEverywhere(t, cluster, 'error', /cannot be written.*read-only/);
  t.equal(await errorOf(mkdir(join(cluster.mnt, 'new'))), 'EROFS');
  t.same(await readdir(cluster.mnt), ['kept']);
  t.equal(await readFile(join(cluster.mnt, 'kept'), 'utf8'), 'kept');
  await setReadOnly('off');
  await cluster.untilHealthy();
  await mkdir(join(cluster.mnt, 'new'));
});

t.test('a busy cluster is dumped, a damaged page of SQLite is noticed, and logs are private', async (t) => {
  const cluster = await clusterOn(t);
  await sh('cd "$1"; touch $(seq -f "a-long-name-%g" 400)', cluster.mnt);
  const dump = join(cluster.root, 'dump');
  const logging = sh('until [ -e "$2" ]; do date >> "$1/log"; done', cluster.mnt, dump);
  await Promise.all([logging, cluster.run('store', 'dump', dump)]);
  await cluster.run('store', 'backup');
  await cluster.down();
  const file = join(cluster.dir, 'store/meta.db');
  const page = Math.floor(readFileSync(file).indexOf('a-long-name-200') / 4096);
  await withFile(file, 'r+', (handle) => handle.write(Buffer.alloc(4096, 0xff), 0, 4096, page * 4096));
  t.match(await cluster.attempt('doctor'), { status: 1, stdout: /damaged|malformed/ });
  await cluster.run('store', 'restore');
  await cluster.up();
  await cluster.untilHealthy();
  t.equal((await readdir(cluster.mnt)).length, 402);
  for (const name of readdirSync(join(cluster.dir, 'logs')))
    t.equal(statSync(join(cluster.dir, 'logs', name)).mode & 0o777, 0o600, name);
});
