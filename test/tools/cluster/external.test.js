import { mkdirSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { findRunning } from '../../../dist/daemons/process/processes.js';
import { findFreePort } from '../../../dist/tools/cluster/ports.js';
import { startCluster, until } from '../../support/cluster.js';
import { startMotley } from '../../support/command.js';

t.test('up neither starts nor needs the servers of other machines, probed or not', async (t) => {
  const cluster = await startCluster(t, ['--hdd', 1, '--ssd', 0]);
  const { root, dir, mnt } = cluster;
  await writeFile(join(mnt, 'file'), 'kept');
  for (const disk of ['listed', 'unlisted']) mkdirSync(join(root, disk));
  const external = { host: '127.0.0.1', external: true };
  const port = await findFreePort(external.host, []);
  cluster.editConfig(({ metadataServers, dataServers }) => {
    metadataServers.push({ id: 'mds1', port, ...external });
    dataServers.push({ id: 'ssd1', port: 0, class: 'ssd', dir: join(root, 'listed'), ...external });
  });
  const others = { mds1: ['mds'], ssd1: ['dataserver'], hdd1: ['dataserver', '--data', `hdd:${root}/unlisted`] };
  for (const [id, command] of Object.entries(others)) {
    startMotley([...command, '--cluster', dir, '--id', id]);
    await until(`${id} is up`, async () => (await cluster.server(id)).state === 'up');
  }

  // Kill them all at once, so that the view still shows the external servers as up.
  await cluster.killAll();
  await cluster.up();
  t.equal(await readFile(join(mnt, 'file'), 'utf8'), 'kept');
  for (const id of Object.keys(others)) t.notOk(findRunning(dir, id), `${id} is left alone`);
});
