import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { openLog } from '../../../dist/daemons/process/log.js';
import { sh, shell, startCluster, until } from '../../support/cluster.js';
import { needs, onPath } from '../../support/needs.js';

const cluster = await startCluster(t, ['--hdd', 1, '--ssd', 0]);

async function scrapeAll() {
  const { servers, mounts, supervisor } = await cluster.status();
  const processes = [...servers, { ...mounts[0], id: 'mount' }, { ...supervisor, id: 'supervisor' }];
  const scrape = async ({ id, metricsUrl }) => [id, await (await fetch(metricsUrl)).text()];
  return Object.fromEntries(await Promise.all(processes.map(scrape)));
}

const valueOf = (text, series) =>
  Number(
    text
      .split('\n')
      .find((line) => line.startsWith(`${series} `))
      ?.split(' ')[1] ?? 0,
  );
const recordsIn = (path) =>
  readFileSync(path, 'utf8')
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));

const before = await scrapeAll();
await sh('head -c 2M /dev/zero >"$1"; dd if="$1" of=/dev/null bs=1M iflag=direct', join(cluster.mnt, 'file'));
const loaded = await scrapeAll();
await cluster.kill(cluster.pidOf('hdd0'));
await until('hdd0 is restarted', async () => (await cluster.server('hdd0')).restarts === 1);
const restarted = await scrapeAll();

t.test('the metrics of every process change under load', async (t) => {
  const rise = (id, series) => valueOf(loaded[id], series) - valueOf(before[id], series);
  for (const operation of ['read', 'write']) {
    t.ok(rise('hdd0', `motley_data_bytes_total{operation="${operation}"}`) >= 2 << 20, `the server's ${operation}s`);
    t.ok(rise('mount', `motley_client_bytes_total{operation="${operation}"}`) >= 2 << 20, `the mount's ${operation}s`);
  }
  t.ok(rise('hdd0', 'motley_data_request_seconds_total') > 0);
  t.ok(rise('mds0', 'motley_mds_calls_total') > 0);
  t.equal(valueOf(restarted.supervisor, 'motley_supervisor_restarts_total{server="hdd0"}'), 1);
});

t.test('promtool accepts the metrics', needs('the package prometheus', onPath('promtool')), async (t) => {
  t.same(Object.keys(restarted), ['mds0', 'hdd0', 'mount', 'supervisor']);
  for (const [id, text] of Object.entries(restarted))
    t.same(await shell('printf %s "$1" | promtool check metrics', text), { status: 0, stdout: '', stderr: '' }, id);
});

t.test('the manual lists every metric', async (t) => {
  const manual = readFileSync(new URL('../../../docs/monitoring.md', import.meta.url), 'utf8');
  const names = Object.values(restarted)
    .join('')
    .match(/(?<=^# TYPE )\w+/gm);
  t.same(
    names.filter((name) => !manual.includes(`\`${name}\``)),
    [],
  );
});

t.test('every process logs JSON lines, even when it cannot start', async (t) => {
  const logs = join(cluster.dir, 'logs');
  const device = join(cluster.dir, 'data', 'hdd0');
  writeFileSync(join(logs, 'hdd0.stderr'), Buffer.alloc(9 << 20));
  renameSync(device, `${device}.away`);
  writeFileSync(device, '');
  await cluster.kill(cluster.pidOf('hdd0'));
  await until('a restart has failed', () => cluster.log('supervisor').includes('does not start'));
  await cluster.stopSupervisor();
  const files = readdirSync(logs).filter((file) => file.endsWith('.log'));
  t.equal(files.length, 4);
  const records = files.flatMap((file) => recordsIn(join(logs, file)));
  t.ok(records.some(({ server, level }) => server === 'hdd0' && level === 'warn'));
  t.ok(records.some(({ name, level, reason }) => name === 'hdd0' && level === 'error' && reason.includes(device)));
  for (const record of records)
    t.match(record, { level: String, time: /^\d{4}-.*Z$/, name: String, pid: Number, msg: String });
  t.match(readFileSync(join(logs, 'hdd0.stderr'), 'utf8').slice(0, 8), 'motley: ', 'a large .stderr file is rotated');
});

t.test('a log keeps its newest lines in two files of bounded size', async (t) => {
  const dir = t.testdir();
  const maxBytes = 4096;
  const log = openLog('test', join(dir, 'test.log'), maxBytes);
  let largest = 0;
  for (let line = 0; line < 500; line++) {
    log.info({ line, path: `a\n"b${'x'.repeat(line % 90)}` }, 'a line');
    largest = Math.max(largest, statSync(join(dir, 'test.log')).size);
  }
  t.ok(largest <= maxBytes, `${largest} bytes`);
  t.same(readdirSync(dir).sort(), ['test.log', 'test.log.1']);
  const kept = ['test.log.1', 'test.log'].flatMap((file) => recordsIn(join(dir, file))).map(({ line }) => line);
  t.same(
    kept,
    Array.from(kept, (_, index) => 500 - kept.length + index),
  );
});
