import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { connectClient } from '../../../dist/client-fuse/core/connect.js';
import { Budget } from '../../../dist/client-fuse/core/io/budget.js';
import { sh, startCluster, until } from '../../support/cluster.js';
import { AS_ROOT, KIB, MIB, noise } from '../../support/data.js';

const cluster = await startCluster(t, [
  '--hdd',
  1,
  '--ssd',
  1,
  '--emulate-hdd',
  '10ms,100MB/s',
  '--emulate-ssd',
  '5ms,100MB/s',
]);
const client = await connectClient(cluster.dir);
t.teardown(() => client.close());

async function fileOn(name, stripes) {
  await mkdir(join(cluster.mnt, name));
  await cluster.run('layout', 'set', join(cluster.mnt, name), '--stripes', stripes);
  await writeFile(join(cluster.mnt, name, 'file'), noise(name, MIB));
  const { attr } = await client.names.lookup(1, name);
  return (await client.names.lookup(attr.ino, 'file')).attr.ino;
}
const onHdd = await fileOn('slow', 'hdd=1m');
await fileOn('mixed', 'hdd=4k,ssd=12k');

/**
 * Queues 60 reads of a greedy user and then 5 of a modest one. Returns how many of the 60 finish before the last of the
 * 5.
 */
async function greedyReadsServedFirst() {
  const [greedy, modest] = await Promise.all(
    [1001, 1002].map((uid) => client.files.open(onHdd, { uid, write: false })),
  );
  const order = [];
  const read = (handle) => handle.read(0, 4 * KIB, { direct: true }, () => order.push(handle));
  await Promise.all([...Array(60).fill(greedy), ...Array(5).fill(modest)].map(read));
  await Promise.all([greedy.release(), modest.release()]);
  return order.lastIndexOf(modest) - 4;
}

t.test("one user's backlog does not hold up another's requests, unless that is turned off", async (t) => {
  t.ok((await greedyReadsServedFirst()) < 30);
  await cluster.run('qos', 'set', 'off');
  await until('the servers keep the order of arrival', async () => (await greedyReadsServedFirst()) === 60);
  t.match(await cluster.run('qos', 'status'), /Fair sharing is off/);
  await cluster.run('qos', 'set', 'on', '--users', 4);
  await until('the servers share fairly again', async () => (await greedyReadsServedFirst()) < 30);
});

t.test('users are told apart on a shared mount, with their hit ratios, and leave again', AS_ROOT, async (t) => {
  await sh('chmod 755 "$1"', cluster.root);
  const readAs = (uid, name) =>
    sh(
      'setpriv --reuid "$1" --regid "$1" --clear-groups dd if="$2" of=/dev/null bs=256k iflag=direct',
      uid,
      join(cluster.mnt, name, 'file'),
    );
  const usersOf = async () => new Map((await cluster.json('qos', 'status')).users.map((user) => [user.uid, user]));
  const users = await until('both users are listed', async () => {
    await Promise.all([readAs(2001, 'slow'), readAs(2002, 'mixed')]);
    const known = await usersOf();
    const isReady = known.has(2001) && Math.abs(known.get(2002).hitRatio - 0.75) < 0.1;
    return isReady ? known : undefined;
  });
  t.match(users.get(2001), { hitRatio: 0, allotted: { ssd: 0 } });
  t.ok(users.get(2002).allotted.ssd > 2 * users.get(2002).allotted.hdd && users.get(2002).achieved.ssd > 0);
  await until('both users have left', async () => (await usersOf()).size === 0);
});

t.test("in a client, one user's writes in flight do not use up another user's budget", async (t) => {
  const budget = new Budget(() => 100);
  const waits = Array.from({ length: 20 }, () => budget.take(1, 10));
  t.equal(waits.filter((wait) => !wait).length, 10, 'a lone user gets the whole budget');
  t.same(
    Array.from({ length: 6 }, () => !budget.take(2, 10)),
    [true, true, true, true, true, false],
    'a second user gets its half at once',
  );
});
