import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sh, TestCluster } from '../../support/cluster.js';

const cluster = new TestCluster();
t.teardown(() => cluster.destroy());
const { dir } = cluster;
const configured = () => JSON.parse(readFileSync(join(dir, 'cluster.json'), 'utf8'));
const failures = (results) => results.filter(({ status }) => status !== 0).map(({ stderr }) => stderr);
const threeAtOnce = (command) => Promise.all([command(), command(), command()]);

await t.test('concurrent commands that create the same cluster create it once, and it works', async (t) => {
  const results = await threeAtOnce(() => cluster.attempt('up', dir, '--detach', '--hdd', 0, '--ssd', 1));
  t.same(failures(results), []);
  t.equal(results.filter(({ stdout }) => stdout.startsWith('Made')).length, 1);
  const path = join(await cluster.mount('a'), 'file');
  writeFileSync(path, 'kept');
  t.equal(readFileSync(path, 'utf8'), 'kept');
});

await t.test('servers that are added at once each get a name and an entry', async (t) => {
  t.same(failures(await threeAtOnce(() => cluster.attempt('server', 'add', 'mds'))), []);
  t.same(
    configured().metadataServers.map(({ id }) => id),
    ['mds0', 'mds1', 'mds2', 'mds3'],
  );
});

await t.test('no change of the configuration is lost to another process', async (t) => {
  const module = new URL('../../../dist/tools/cluster/config-file.js', import.meta.url);
  const script = `const { editConfig } = await import(process.argv[1]);
    for (let count = 0; count < 50; count++)
      await editConfig(process.argv[2], (config) => {
        config.hooks = { timeoutSeconds: (config.hooks?.timeoutSeconds ?? 0) + 1 };
      });`;
  await threeAtOnce(() => sh('"$@"', process.execPath, '--input-type=module', '-e', script, module, dir));
  t.equal(configured().hooks.timeoutSeconds, 150);
});
