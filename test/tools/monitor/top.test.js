import { join } from 'node:path';
import t from 'tap';
import { redrawSequence } from '../../../dist/tools/monitor/top/frame.js';
import { deviceLoad } from '../../../dist/tools/monitor/top/rates.js';
import { sh, startCluster, until } from '../../support/cluster.js';
import { MOTLEY, startMotley } from '../../support/command.js';
import { needs, onPath } from '../../support/needs.js';
import { underLoad } from './support.js';

const cluster = await startCluster(t, ['--hdd', 1, '--ssd', 1, '--emulate']);
const top = startMotley(['top', '--cluster', cluster.dir, '--interval', '0.2', '--count', 1000, '--json']);
t.teardown(() => {
  top.child.kill('SIGKILL');
});

t.test('rates are differences over time, within one process', async (t) => {
  const totals = (pid, atMs, n) => ({
    pid,
    atMs,
    stats: {
      reads: 3 * n,
      writes: n,
      readBytes: 300 * n,
      writtenBytes: 100 * n,
      busySeconds: n / 10,
      latencySeconds: n,
      queued: n,
    },
  });
  t.same(deviceLoad(totals(1, 1000, 10), totals(1, 3000, 20)), {
    requestsPerSecond: 20,
    queued: 20,
    latencySeconds: 0.25,
    utilisation: 0.5,
    readBytesPerSecond: 1500,
    writeBytesPerSecond: 500,
  });
  t.equal(deviceLoad(totals(1, 1000, 10), totals(1, 3000, 10)).latencySeconds, null, 'idle');
  t.equal(deviceLoad(totals(1, 1000, 10), totals(2, 3000, 20)), null, 'restarted');
});

t.test('a frame is clipped to the terminal', async (t) => {
  t.equal(redrawSequence('abcdef\nb\nc\nd', 4, 3), '\x1b[H\x1b[Kabcd\n\x1b[K(3 m\n\x1b[J');
});

/** Waits for the first new sample that meets `condition`. */
function sampleWhere(what, condition) {
  const lines = () => top.output.stdout.split('\n').slice(0, -1);
  const seen = lines().length;
  return until(what, () =>
    lines()
      .slice(seen)
      .map((line) => JSON.parse(line))
      .find(condition),
  );
}

t.test('it shows the load of each server and user', async (t) => {
  const busy = ({ dataServers, metadataServers, users }) =>
    users?.length > 0 &&
    metadataServers[0].load?.requestsPerSecond > 0 &&
    dataServers.every(({ load }) => load?.writeBytesPerSecond > 0 && load.latencySeconds > 0 && load.utilisation > 0);
  const sample = await underLoad(join(cluster.mnt, 'file'), () => sampleWhere('all are busy', busy));
  t.match(sample, { running: true, emulated: true, users: [{ uid: process.getuid(), share: 1 }] });
});

t.test('off a terminal it prints plain frames', async (t) => {
  const output = await cluster.run('top', '--count', 2, '--interval', '100ms');
  t.equal(output.match(/^hdd0 .* emulated$/gm).length, 2);
  t.notOk(output.includes('\x1b'));
  t.match(await cluster.attempt('top', '--interval', 0), { status: 2, stderr: /--interval.*from 0.1/ });
});

t.test('on a terminal it redraws', needs('script', onPath('script')), async (t) => {
  const command = `"${process.execPath}" "${MOTLEY}" top --cluster "${cluster.dir}" --count 2 --interval 0.1`;
  const output = await sh('TERM=xterm script -qec "$1" /dev/null </dev/null', command);
  t.equal(output.split('\x1b[H').filter((frame) => frame.includes('hdd0')).length, 2);
});

t.test('it keeps running while servers are unresponsive, and shows them when they return', async (t) => {
  const states = (wanted) => (sample) => sample.dataServers.map(({ state }) => state).join() === wanted;
  const pids = ['hdd0', 'mds0'].map((id) => cluster.pidOf(id));
  for (const pid of pids) process.kill(pid, 'SIGSTOP');
  const sample = await sampleWhere('they are down', (each) => !each.running && states('down,up')(each));
  t.match(sample, { metadataServers: [{ state: 'down', load: null }], users: null });
  for (const pid of pids) process.kill(pid, 'SIGCONT');
  t.ok(await sampleWhere('they are back', (each) => each.running && states('up,up')(each)));
});

t.test('it says so if the cluster is not running', async (t) => {
  await cluster.killAll();
  t.match(await cluster.attempt('top'), { status: 1, stderr: /^motley: no metadata server answers.*motley up/ });
});
