import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { startCluster } from '../../support/cluster.js';

const cluster = await startCluster(t, ['--mds', 2, '--ssd', 1]);
const at = (path) => join(cluster.mnt, path);
const list = () => cluster.json('fileset', 'list');

await t.test('directories in a spread directory begin file sets', async (t) => {
  mkdirSync(at('home/before'), { recursive: true });
  await cluster.run('fileset', 'spread', at('home'));
  mkdirSync(at('home/ann\nforged/deep'), { recursive: true });
  await cluster.run('fileset', 'spread', at('home'), '--off');
  mkdirSync(at('home/after'));
  const { filesets, servers } = await list();
  t.same(
    filesets.map(({ path }) => path),
    ['/', '/home', '/home/ann\nforged'],
  );
  t.match(servers, [
    { id: 'mds0', state: 'active', share: 0.5 },
    { id: 'mds1', state: 'active', share: 0.5 },
  ]);
  t.match(await cluster.run('fileset', 'list'), '/home/ann\\x0aforged', 'a name cannot forge a line');
});

await t.test('a pin moves a file set, until the pin is removed', async (t) => {
  const home = async () => (await list()).filesets[1];
  const { owner } = await home();
  const other = owner === 'mds0' ? 'mds1' : 'mds0';
  await cluster.run('fileset', 'pin', at('home'), other);
  t.match(await home(), { owner: other, pinnedTo: other });
  writeFileSync(at('home/file'), 'written after the move');
  await cluster.run('fileset', 'pin', at('home'), '--off');
  t.match(await home(), { owner, pinnedTo: null });
});

await t.test('turning tuning off and on keeps its period', async (t) => {
  t.equal(await cluster.run('fileset', 'tune', 'off', '--period', '2min'), 'Tuning is off.\n');
  t.match((await list()).tuning, { enabled: false, periodSeconds: 120 });
  t.equal(await cluster.run('fileset', 'tune', 'on'), 'Tuning is on, with a period of 120 s.\n');
});

await t.test('bad input gives an error message of one line', async (t) => {
  const cases = [
    [['fileset', 'pin', at('home/before'), 'mds0'], 2, /does not begin a file set; .* \/home on/],
    [['fileset', 'pin', at('home'), 'mds9'], 1, /no metadata server mds9/],
    [['fileset', 'pin', at('home')], 2, /either/],
    [['fileset', 'spread', at('home/file')], 2, /not a directory/],
    [['fileset', 'spread', cluster.root], 1, /not on a motleyfs mount/],
    [['fileset', 'tune', 'on', '--period', '0'], 2, /from 0.5/],
    [['power', 'set', 'on', '--min-servers', '3'], 2, /at most 2/],
    [['power', 'set', 'on', '--suspend', 'true'], 2, /give --wake/],
    [['power', 'set', 'on', '--wake', '"open'], 2, /quote is not closed/],
  ];
  for (const [args, status, stderr] of cases) {
    const result = await cluster.attempt(...args);
    t.match(result, { status, stderr }, args.slice(0, 2).join(' '));
    t.match(result.stderr, /^motley: .*\n$/);
  }
});
