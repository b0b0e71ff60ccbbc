import { mkdir, readdir, readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { decode, encode, keys } from '../../../dist/mds/keys.js';
import { openStore } from '../../../dist/mds/store/open.js';
import { startCluster } from '../../support/cluster.js';

t.test('faults of the namespace are reported, and are repaired only with --repair', async (t) => {
  const cluster = await startCluster(t, ['--mds', 2, '--hdd', 1]);
  const at = (path) => join(cluster.mnt, path);
  await mkdir(at('dir/lost'), { recursive: true });
  await writeFile(at('dir/lost/inside'), 'still here');
  await Promise.all(['dangling', 'miscounted'].map((name) => writeFile(at(`dir/${name}`), '')));
  const [dir, lost, dangling, miscounted] = await Promise.all(
    ['', 'lost', 'dangling', 'miscounted'].map(async (name) => (await stat(at(`dir/${name}`))).ino),
  );
  t.match(await cluster.attempt('fsck'), { status: 0 });

  await cluster.down();
  const store = await openStore(`sqlite:${cluster.dir}/store/meta.db`);
  const key = keys.inode(miscounted);
  const inode = decode(key.schema, await store.get(key.id));
  const deletions = [keys.dentry(dir, 'lost'), keys.inode(dangling)].map(({ id }) => ({ key: id, value: undefined }));
  await store.commit(
    [],
    [...deletions, { key: key.id, value: encode({ ...inode, attr: { ...inode.attr, nlink: 5 } }) }],
  );
  await store.close();
  await cluster.up();

  for (const time of ['first', 'second']) {
    const { status, stdout } = await cluster.attempt('fsck', '--json');
    const found = JSON.parse(stdout).problems.map(({ kind, path }) => `${kind} ${path}`);
    t.same(
      [status, ...found.sort()],
      [1, 'dangling-name /dir/dangling', 'link-count /dir', 'link-count /dir/miscounted', 'orphan-inode /dir/lost'],
      `the ${time} time`,
    );
  }
  t.match(await cluster.attempt('fsck', '--repair'), { status: 0 });
  t.match(await cluster.attempt('fsck'), { status: 0 });
  t.same(await readdir(at('dir')), ['miscounted']);
  t.equal(await readFile(at(`lost+found/#${lost}/inside`), 'utf8'), 'still here');
});
