import { existsSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { open, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { listRunning } from '../../../dist/daemons/process/processes.js';
import { TestCluster, until } from '../../support/cluster.js';
import { motley, startMotley } from '../../support/command.js';
import { asRoot } from '../../support/needs.js';

const cluster = new TestCluster();
t.teardown(() => cluster.destroy());
const { root, dir, mnt } = cluster;
const isMounted = (path) => readFileSync('/proc/self/mountinfo', 'utf8').includes(` ${path} `);
const SMALL = ['--hdd', 1, '--ssd', 0];

async function refuses(t, status, cause, args, options) {
  const result = await motley(args, options);
  t.match(result, { status, stderr: cause }, args.join(' '));
  t.match(result.stderr, /^motley: .*\n$/, 'in one line');
}

t.test('a wrong flag or path makes no cluster, and touches nothing', async (t) => {
  const used = join(root, 'used');
  mkdirSync(used);
  writeFileSync(join(used, 'mine'), 'kept');
  await refuses(t, 2, /unknown option '--hdds'/, ['up', dir, '--hdds', 2]);
  await refuses(t, 2, /not a whole number/, ['up', dir, '--hdd', 'many']);
  await refuses(t, 2, /two data servers/, ['up', dir, ...SMALL, '--copies', 2]);
  await refuses(t, 2, /not a store's URL/, ['up', dir, '--store', 'redis://x']);
  await refuses(t, 2, /hdd:\/mnt/, ['up', dir, '--data', used]);
  await refuses(t, 1, /holds other files/, ['up', dir, '--data', `hdd:${used}`]);
  await refuses(t, 1, /cannot make the data directory/, ['up', dir, '--data', `hdd:${root}/no/such`]);
  await refuses(t, 1, /not empty/, ['up', dir, '--mount', used]);
  await refuses(t, 1, /no cluster in/, ['status', '--cluster', dir]);
  t.notOk(existsSync(join(dir, 'cluster.json')));
  t.equal(readFileSync(join(used, 'mine'), 'utf8'), 'kept');
});

t.test('without /dev/fuse it says so', asRoot, (t) => {
  const prefix = ['unshare', '--mount', 'sh', '-c', 'mount -t tmpfs none /dev && exec "$@"', 'sh'];
  return refuses(t, 1, /no \/dev\/fuse/, ['up', dir, '--mount', mnt], { prefix });
});

t.test('running up twice is harmless, and the data survives down', async (t) => {
  await cluster.up(...SMALL);
  t.equal(statSync(join(dir, 'secret')).mode & 0o777, 0o600);
  await writeFile(join(mnt, 'file'), 'kept');
  const pids = async () =>
    cluster
      .status()
      .then(({ servers, mounts, supervisor }) => [...servers, ...mounts, supervisor].map(({ pid }) => pid));
  const before = await pids();
  await cluster.up(...SMALL);
  t.same(await pids(), before);
  await refuses(t, 2, /another --hdd/, ['up', dir, '--hdd', 5]);
  await refuses(t, 1, /is busy/, ['mount', mnt, '--cluster', dir, '--detach']);

  const held = await open(join(mnt, 'unclosed'), 'w');
  await held.write('sent all the same');
  await refuses(t, 1, /is busy; close/, ['down', dir]);
  await cluster.run('down', dir, '--force');
  await held.close().catch(() => {
    // The mount has gone, so the close fails. The next test checks that the data arrived.
  });
  t.same([listRunning(dir), isMounted(mnt)], [[], false]);
  await refuses(t, 1, /not running.*motley up/, ['mount', mnt, '--cluster', dir, '--detach']);
  await refuses(t, 1, /not running/, ['probe', '--cluster', dir]);
  await refuses(t, 1, /not a motleyfs mount/, ['umount', mnt]);
});

t.test('in the foreground, Ctrl-C stops it all', async (t) => {
  const { child, output, done } = startMotley(['up', dir, '--mount', mnt]);
  await until('it is up', () => output.stdout.includes('Ctrl-C'));
  t.same(await Promise.all(['file', 'unclosed'].map((name) => readFile(join(mnt, name), 'utf8'))), [
    'kept',
    'sent all the same',
  ]);
  child.kill('SIGINT');
  t.match(await done, { status: 0 });
  t.same([listRunning(dir), isMounted(mnt)], [[], false]);
});

t.test('an up that fails half-way leaves no process or mount', async (t) => {
  cluster.editConfig(({ dataServers }) => (dataServers[0].host = 'no such host'));
  await refuses(t, 1, /no such host/, ['up', dir, '--mount', mnt, '--detach']);
  t.same([listRunning(dir), isMounted(mnt)], [[], false]);
});

t.test('cluster.json is read in the encodings that editors use, and a mistake in it is named', async (t) => {
  const path = join(dir, 'cluster.json');
  const text = JSON.stringify(JSON.parse(readFileSync(path, 'utf8')), null, 1).replaceAll('\n', '\r\n\r\n');
  const forms = [
    Buffer.from(`\ufeff${text}`),
    Buffer.from(`\ufeff${text}`, 'utf16le'),
    text.replace('"dataServers"', '"DATASERVERS"').replace('"hdd"', '"HDD"'),
  ];
  for (const form of forms) {
    writeFileSync(path, form);
    t.match((await cluster.status()).servers, [{ id: 'mds0' }, { id: 'hdd0', class: 'hdd' }]);
  }
  writeFileSync(path, text.replace('"hdd"', '"tape"'));
  await refuses(t, 1, /dataServers.0.class/, ['status', '--cluster', dir]);
  writeFileSync(path, text.replace('"store"', 'store'));
  await refuses(t, 1, /line 7/, ['status', '--cluster', dir]);
});
