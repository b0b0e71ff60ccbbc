// For a long run: MOTLEY_SEED=7 MOTLEY_KILLS=250 MOTLEY_CUTS=25 node test/e2e/data/crash.test.js
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startCluster, TestCluster } from '../../support/cluster.js';
import { killAtRandom, losePowerAtRandom } from '../../support/crashes.js';
import { AS_ROOT, powerLossDevice } from '../../support/data.js';

const { MOTLEY_SEED: seed = '1', MOTLEY_KILLS: kills = 8, MOTLEY_CUTS: powerLosses = 2 } = process.env;
const timeout = 200_000 + 10_000 * (Number(kills) + Number(powerLosses));
t.setTimeout(4 * timeout);

for (const copies of [1, 2]) {
  t.test(
    `${kills} kills lose nothing that was closed, with --copies ${copies} (seed ${seed})`,
    { timeout },
    async (t) => {
      const cluster = await startCluster(t, ['--mds', 2, '--hdd', 2, '--ssd', 1, '--copies', copies, '--lease', 3]);
      const layout = ['--stripes', 'hdd=68k,ssd=256k'];
      const { wrong, acknowledged } = await killAtRandom(cluster, `${seed}.${copies}`, Number(kills), layout);
      t.same(wrong, [], `${acknowledged} operations were acknowledged`);
      t.notMatch(cluster.logs(), /checksum|damaged/, 'no false alarm');
      t.match(await cluster.attempt('fsck'), { status: 0, stdout: /Nothing is wrong/ });
    },
  );

  t.test(
    `${powerLosses} power losses lose nothing that was synced, with --copies ${copies}`,
    { ...AS_ROOT, timeout },
    async (t) => {
      const cluster = new TestCluster();
      const devices = [];
      t.teardown(() => cluster.destroy(devices));
      // Small files are inline only while the store's disk has 1 GiB free. The images are sparse.
      for (const name of ['one', 'two']) devices.push(await powerLossDevice(cluster.root, name, '1536M'));
      cluster.dir = join(devices[0].path, 'cluster');
      mkdirSync(join(devices[1].path, 'data'));
      await cluster.up('--hdd', 1, '--data', `ssd:${devices[1].path}/data`, '--copies', copies, '--lease', 3);
      const { wrong, acknowledged } = await losePowerAtRandom(
        cluster,
        devices,
        `${seed}.${copies}`,
        Number(powerLosses),
        ['--equal', '128k'],
      );
      t.same(wrong, [], `${acknowledged} operations were acknowledged`);
    },
  );
}
