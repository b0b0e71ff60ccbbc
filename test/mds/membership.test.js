import t from 'tap';
import { ownerOfFileset } from '../../dist/policy/filesets.js';
import { clusterCalls } from '../../dist/wire/calls/cluster.js';
import { Churn, watch } from '../support/churn.js';
import { startCluster, until } from '../support/cluster.js';
import { startEtcd } from '../support/databases.js';

const etcd = await startEtcd({ nodes: 3 });
t.teardown(() => etcd.stop());
const cluster = await startCluster(t, ['--mds', 2, '--ssd', 1, '--store', etcd.url]);
const { link, view, owners, settled, rejoins, evicted } = await watch(t, cluster.dir);
const churn = await Churn.start(cluster.mnt, await cluster.mount('b'));

await churn.survives(t, 'adding a server', async (t) => {
  await cluster.run('server', 'add', 'mds');
  await settled();
  t.match(await cluster.server('mds2'), { state: 'up', duty: 'active' });
});

/** Starts to move a file set from mds1 to mds2. The old owner is paused, so it cannot release the file set. */
async function beginHandover() {
  const via = 'mds0';
  const from = 'mds1';
  const to = 'mds2';
  const pin = (server) => link.member(via).call(clusterCalls, 'pin', { fileset: 1, server });
  await pin(from);
  await settled();
  process.kill(cluster.pidOf(from), 'SIGSTOP');
  return { from, to, during: await pin(to) };
}

await churn.survives(t, 'SIGKILL of the old owner in a handover', async (t) => {
  const { from, to, during } = await beginHandover();
  t.ok(during.earlier.length > 0, 'the handover is under way');
  await rejoins(from, () => cluster.kill(cluster.pidOf(from)));
  await settled();
  t.equal(ownerOfFileset((await view()).placement, 1), to);
});

await churn.survives(t, 'SIGKILL of the new owner in a handover', async (t) => {
  const { from, to, during } = await beginHandover();
  t.ok(during.earlier.length > 0, 'the handover is under way');
  await rejoins(to, async () => {
    await cluster.kill(cluster.pidOf(to));
    process.kill(cluster.pidOf(from), 'SIGCONT');
  });
  await settled();
});

await churn.survives(t, 'SIGSTOP of a server, then SIGCONT', async () => {
  await rejoins('mds2', async () => {
    process.kill(cluster.pidOf('mds2'), 'SIGSTOP');
    await evicted('mds2');
    await churn.progress();
    process.kill(cluster.pidOf('mds2'), 'SIGCONT');
  });
  await settled();
});

await churn.survives(t, "the loss of etcd's leader", async () => {
  const isLeader = async (endpoint) =>
    /^etcd_server_is_leader 1$/m.test(await (await fetch(`http://${endpoint}/metrics`)).text());
  const leader = await until('etcd has a leader', async () => {
    const answers = await Promise.all(etcd.endpoints.map(isLeader));
    return etcd.nodes[answers.indexOf(true)];
  });
  await leader.kill();
});

await churn.survives(t, 'draining the delegate', async (t) => {
  await settled();
  const { delegate } = await view();
  await cluster.run('server', 'drain', delegate);
  t.notOk((await owners()).includes(delegate), 'it has no file set');
  t.not((await view()).delegate, delegate);
});

await churn.survives(t, 'removing a server with a pin', async (t) => {
  await cluster.run('server', 'remove', 'mds2');
  const { members, placement } = await view();
  t.same(members.map(({ id }) => id).sort(), ['mds0', 'mds1']);
  t.same(placement.pins, {}, 'a later server of its name inherits no pin');
});

await churn.finish(t);
