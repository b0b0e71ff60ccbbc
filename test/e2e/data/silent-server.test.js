import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sleep } from '../../../dist/base/timing.js';
import { connectClient } from '../../../dist/client-fuse/core/connect.js';
import { startCluster, until } from '../../support/cluster.js';
import { MIB, noise, readUncached } from '../../support/data.js';

const cluster = await startCluster(t, ['--ssd', 2]);
await cluster.stopSupervisor();
const client = await connectClient(cluster.dir);
t.teardown(() => client.close());
const data = noise('silent', MIB);

for (const server of ['ssd0', 'ssd1']) {
  mkdirSync(join(cluster.mnt, server));
  await cluster.run('layout', 'set', join(cluster.mnt, server), '--stripes', `${server}=1m`);
}

/** Writes `count` MiB to a new file on the server. The result's `accepted` says how far that has got. */
async function startWriter(server, name, count) {
  const { attr } = await client.names.lookup(1, server);
  const { handle } = await client.names.create(attr.ino, name, { mode: 0o644, uid: 0, gid: 0 }, { write: true });
  const writer = { accepted: 0, path: join(cluster.mnt, server, name) };
  writer.done = (async () => {
    for (; writer.accepted < count; writer.accepted++)
      await handle.write(writer.accepted * MIB, data, { direct: false });
    await handle.flush();
    await handle.release();
  })();
  return writer;
}

for (const signal of ['SIGSTOP', 'SIGKILL']) {
  t.test(`after ${signal} to one data server, the same user can still write to another`, async (t) => {
    const pid = cluster.pidOf('ssd0');
    process.kill(pid, signal);
    const stuck = [await startWriter('ssd0', `${signal}-1`, 150)];
    await until('the first writer has used up the budget', () => stuck[0].accepted >= 60);
    stuck.push(await startWriter('ssd0', `${signal}-2`, 150));

    const healthy = await startWriter('ssd1', signal, 100);
    const outcome = await Promise.race([healthy.done, sleep(30_000, 'stalled', { ref: false })]);
    t.equal(outcome, undefined);
    t.ok(stuck[0].accepted + stuck[1].accepted <= 72, 'the writes to the silent server keep to their own budget');

    if (signal === 'SIGSTOP') process.kill(pid, 'SIGCONT');
    else await cluster.up();
    await Promise.all(stuck.map(({ done }) => done));
    t.ok((await readUncached(stuck[1].path)).equals(Buffer.concat(Array(150).fill(data))));
  });
}

t.test('small writes reach a healthy server while an earlier flush of their file is stuck', async (t) => {
  const dir = join(cluster.mnt, 'both');
  mkdirSync(dir);
  await cluster.run('layout', 'set', dir, '--stripes', 'ssd0=1m,ssd1=1m');
  const { attr } = await client.names.lookup(1, 'both');
  const { handle } = await client.names.create(attr.ino, 'file', { mode: 0o644, uid: 0, gid: 0 }, { write: true });
  const writesOnSsd1 = async () => (await client.servers.call('ssd1', 'stats', null)).writes;
  const before = await writesOnSsd1();

  process.kill(cluster.pidOf('ssd0'), 'SIGSTOP');
  await handle.write(0, Buffer.of(1), { direct: false });
  const flushed = handle.flush();
  for (const block of [0, 2, 4]) await handle.write(MIB + block * 4096, Buffer.of(1), { direct: false });
  await t.resolves(until('all three have arrived', async () => (await writesOnSsd1()) === before + 3, 20_000));
  process.kill(cluster.pidOf('ssd0'), 'SIGCONT');
  await flushed;
  await handle.release();
});
