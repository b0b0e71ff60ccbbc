import t from 'tap';
import { inspectProcess } from '../../dist/daemons/process/processes.js';
import { Churn, watch } from '../support/churn.js';
import { startCluster, until } from '../support/cluster.js';

const cluster = await startCluster(t, ['--mds', 3, '--ssd', 1]);
const { view, member, owners, settled, rejoins, evicted } = await watch(t, cluster.dir);
const churn = await Churn.start(cluster.mnt, await cluster.mount('b'));

async function ownerOtherThanDelegate() {
  const { delegate } = await view();
  return (await owners()).find((id) => id !== delegate);
}

await churn.survives(t, 'a rolling restart with SIGTERM', async () => {
  for (const id of ['mds0', 'mds1', 'mds2']) {
    await rejoins(id, () => cluster.kill(cluster.pidOf(id), 'SIGTERM'));
    await churn.progress();
  }
  await settled();
});

await churn.survives(t, 'SIGSTOP of the delegate, then SIGCONT', async (t) => {
  const { delegate } = await view();
  const pid = cluster.pidOf(delegate);
  await rejoins(delegate, async () => {
    process.kill(pid, 'SIGSTOP');
    // If it holds SQLite's lock, the supervisor kills it, and it may be back before it is evicted.
    await until('it is evicted or killed', async () => !inspectProcess(pid) || !(await member(delegate)).alive);
    await churn.progress();
    if (inspectProcess(pid)) process.kill(pid, 'SIGCONT');
  });
  t.ok(await settled(), 'it serves again, as a new incarnation');
});

await churn.survives(t, 'SIGKILL of a server', async (t) => {
  await cluster.stopSupervisor();
  const id = await ownerOtherThanDelegate();
  await cluster.kill(cluster.pidOf(id));
  await evicted(id);
  t.notOk((await owners()).includes(id), 'the others have its file sets');
});

await churn.survives(t, 'SIGKILL of the delegate', async (t) => {
  const { delegate } = await view();
  await cluster.kill(cluster.pidOf(delegate));
  await evicted(delegate);
  t.same(await owners(), [(await view()).delegate], 'the last server has everything, and is the delegate');
});

await churn.survives(t, 'their return', async (t) => {
  await cluster.up();
  await settled();
  t.ok((await owners()).length > 1, 'file sets have moved back');
});

await churn.finish(t);
