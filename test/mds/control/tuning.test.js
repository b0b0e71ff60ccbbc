import t from 'tap';
import { shares } from '../../../dist/policy/anu/map.js';
import { watch } from '../../support/churn.js';
import { startCluster, until } from '../../support/cluster.js';
import { startLoad } from './load.js';

const cluster = await startCluster(t, ['--emulate-mds', '60,1000', '--ssd', 1]);
const { link, view } = await watch(t, cluster.dir);
const load = await startLoad(t, cluster.dir, 30);
const { placedEpoch } = await view();
const tuning = async () => (await link.callDelegate('governor', null)).tuning;

await t.test('an idle cluster moves nothing', async (t) => {
  await cluster.run('fileset', 'tune', 'on', '--period', 1);
  await until('an idle period has ended', async () => {
    const { reason, meanLatencySeconds } = await tuning();
    return /too few requests/.test(reason) && meanLatencySeconds === 0;
  });
  t.equal((await view()).placedEpoch, placedEpoch);
});

await t.test('nothing moves while tuning is off', async (t) => {
  await link.callDelegate('setSettings', { tuning: false });
  await load.setCallers(8);
  const latencies = new Set();
  await until('three periods have ended', async () => latencies.add((await tuning()).meanLatencySeconds).size > 3);
  t.equal((await view()).placedEpoch, placedEpoch);
});

await t.test('under load, file sets leave the slow server', async (t) => {
  const before = await cluster.json('fileset', 'list');
  await link.callDelegate('setSettings', { tuning: true });
  await until('its share has halved', async () => shares((await view()).placement.map).get('mds0') < 0.25);
  const after = await cluster.json('fileset', 'list');
  t.ok(after.servers[0].filesets < before.servers[0].filesets);
  t.match(after.decisions[0], { action: 'rescaled the map', reason: /mds0 is overloaded/ });
  t.match(await cluster.run('fileset', 'list'), /mds0 +(active|idle), emulated[^]*rescaled the map/);
});

await t.test('the callers have noticed nothing', (t) => load.finish(t));
