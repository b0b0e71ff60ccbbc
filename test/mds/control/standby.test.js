import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { findRunning } from '../../../dist/daemons/process/processes.js';
import { watch } from '../../support/churn.js';
import { startCluster, until } from '../../support/cluster.js';
import { MOTLEY } from '../../support/command.js';
import { startLoad } from './load.js';

const IDS = ['mds0', 'mds1', 'mds2'];
const cluster = await startCluster(t, ['--mds', 3, '--emulate-mds', 150, '--ssd', 1]);
const { link, view } = await watch(t, cluster.dir);
const load = await startLoad(t, cluster.dir, 24);
const power = async () => (await link.callDelegate('governor', null)).power;
const inState = async (wanted) => (await power()).servers.filter(({ state }) => state === wanted).map(({ id }) => id);
const activeCount = (count) => until(`${count} are active`, async () => (await inState('active')).length === count);
const asleep = (count) =>
  until(`${count} are stopped`, async () => {
    const { members } = await view();
    return members.filter(({ id, duty }) => duty === 'standby' && !findRunning(cluster.dir, id)).length === count;
  });

// The hooks stand in for a machine's power: one ends the server's process, and the other starts it.
const [hook, calls, broken] = ['power hook', 'calls', 'broken'].map((name) => join(cluster.root, name));
writeFileSync(
  hook,
  `#!/bin/bash
  echo "$*" >> '${calls}'
  if [ $1 = suspend ]; then kill $(grep -oP '"pid":\\K\\d+' '${cluster.dir}'/run/$2.json)
  elif [ -e '${broken}' ]; then echo 'no answer from the BMC' >&2; exit 7
  else '${process.execPath}' '${MOTLEY}' mds --cluster '${cluster.dir}' --id $2 &> /dev/null &
  fi`,
  { mode: 0o755 },
);

await t.test('under a light load servers go to standby, down to the minimum', async (t) => {
  await load.setCallers(1);
  const hooks = ['--suspend', `'${hook}' suspend {id} $HOME;*`, '--wake', `'${hook}' wake {id}`];
  await cluster.run('power', 'set', 'on', '--period', 1, '--min-servers', 2, ...hooks);
  await asleep(1);
  await until('the minimum has held for a period', async () => /2 servers .* none can be/.test((await power()).reason));
  t.match(readFileSync(calls, 'utf8'), /^suspend mds\d \$HOME;\*\n/, 'no shell has read the hook');
  await until('status shows it', async () => (await cluster.status()).servers.some(({ state }) => state === 'standby'));
});

await t.test('a server that is started by hand, and is not needed, is suspended again', async (t) => {
  const suspends = () => readFileSync(calls, 'utf8').match(/^suspend/gm).length;
  const before = suspends();
  const [id] = await until('one is in standby', () => inState('standby').then((ids) => ids.length > 0 && ids));
  t.match(await cluster.attempt('mds', '--id', id), { status: 0 }, 'it ends by the hook');
  t.ok(suspends() > before);
});

await t.test('servers wake when the load rises, and return to standby when it falls', async (t) => {
  await load.setCallers(24);
  await activeCount(3);
  await load.setCallers(1);
  await asleep(1);
  const { decisions, joules, allOnJoules } = await cluster.json('power', 'status');
  t.match(decisions.find(({ action }) => action.startsWith('wake')).reason, /requests\/s/);
  t.ok(joules > 0 && allOnJoules > 0);
});

await t.test('a standby server is woken when an active one dies', async (t) => {
  await cluster.stopSupervisor();
  const { delegate } = await view();
  const [spare] = await inState('standby');
  await cluster.kill(cluster.pidOf(delegate));
  await until(`${spare} is active`, async () => (await inState('active')).includes(spare));
  t.same(await inState('failed'), [delegate]);
  void cluster.attempt('mds', '--id', delegate);
  await until(`${delegate} is back`, async () => (await inState('failed')).length === 0);
  await asleep(1);
});

await t.test('a failed wake-up is survived, and shown', async (t) => {
  writeFileSync(broken, '');
  const [spare] = await inState('standby');
  await load.setCallers(24);
  await until(`${spare} has failed`, async () => (await inState('failed')).includes(spare));
  const shown = await cluster.run('power', 'status');
  t.match(shown, new RegExp(`${spare} failed to wake +the wake hook failed \\(7\\) no answer from the BMC`));
  await load.setCallers(1);
});

await t.test('with standby off, a server that is started by hand serves at once', async (t) => {
  await cluster.run('power', 'set', 'off');
  await cluster.up();
  await activeCount(IDS.length);
  t.same(await inState('failed'), []);
});

await t.test('the callers have noticed nothing', (t) => load.finish(t));
