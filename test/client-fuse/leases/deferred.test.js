// A mount with --deferred answers closes and changes of names at once, and commits them later, in their order.
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { sleep } from '../../../dist/base/timing.js';
import { mountProcessName } from '../../../dist/daemons/process/processes.js';
import { startCluster, until } from '../../support/cluster.js';
import { errorOf, KIB, MIB, noise } from '../../support/data.js';
import { callCounter, library, mounted, treeOf, withOpen } from './support.js';

t.setTimeout(600_000);
const cluster = await startCluster(t, ['--mds', 2, '--ssd', 1]);
const observer = mounted(cluster.mnt);
let mounts = 0;

const mountDeferred = async () => mounted(await cluster.mount(`deferred${mounts++}`, '--deferred'));
const pidOf = ({ root }) => cluster.pidOf(mountProcessName(root));

/** Makes changes through `fs` in two file sets, and records each tree that a crash may leave, in their order. */
class History {
  trees = [{}];
  rounds = 0;

  static async start(fs, name) {
    const history = Object.assign(new History(), { fs, tops: [`${name}-x`, `${name}-y`] });
    for (const top of history.tops) await fs.mkdir(top);
    return history;
  }

  get latest() {
    return this.trees.at(-1);
  }

  record(added, removed) {
    const tree = { ...this.latest, ...added };
    delete tree[removed];
    this.trees.push(tree);
  }

  async change(rounds) {
    const { fs } = this;
    for (const end = this.rounds + rounds; this.rounds < end; this.rounds++) {
      const dir = `${this.tops[(this.rounds >> 1) % 2]}/${this.rounds}`;
      const text = `This is round ${this.rounds}.`;
      await fs.mkdir(dir);
      this.record({ [dir]: '/' });
      for (const path of [`${dir}/new`, `${dir}/scratch`]) {
        await fs.writeFile(path, text);
        this.record({ [path]: '' });
        this.record({ [path]: text });
      }
      await fs.rename(`${dir}/new`, `${dir}/file`);
      this.record({ [`${dir}/file`]: text }, `${dir}/new`);
      await fs.symlink('file', `${dir}/symlink`);
      this.record({ [`${dir}/symlink`]: '-> file' });
      await fs.link(`${dir}/file`, `${dir}/link`);
      this.record({ [`${dir}/link`]: text });
      await fs.unlink(`${dir}/scratch`);
      this.record({}, `${dir}/scratch`);
    }
  }

  async treeSeenBy(fs) {
    return { ...(await treeOf(fs, this.tops[0])), ...(await treeOf(fs, this.tops[1])) };
  }

  /** Kills the mount, and returns what has survived. A batch that was under way may still be committed afterwards. */
  async crash() {
    await cluster.kill(pidOf(this.fs));
    let last;
    await until('the tree has stopped changing', async () => {
      const before = last;
      last = await this.treeSeenBy(observer);
      return isDeepStrictEqual(before, last);
    });
    return last;
  }
}

await t.test('while the mount runs', async (t) => {
  const fs = await mountDeferred();

  for (const [name, reader] of Object.entries({ itself: fs, another: observer })) {
    await t.test(`its changes are visible at once, to ${name}`, async (t) => {
      const history = await History.start(fs, name);
      for (const rounds of [5, 1, 1]) {
        await history.change(rounds);
        t.strictSame(await history.treeSeenBy(reader), history.latest);
      }
    });
  }

  await t.test('the library never finds a name that has been replaced or removed', async (t) => {
    const reader = await library(t, cluster);
    await fs.mkdir('replaced');
    const seen = [];
    for (const round of ['0', '1', '2', '3']) {
      await fs.writeFile('replaced/next', round);
      await fs.rename('replaced/next', 'replaced/file');
      seen.push(await reader.readFile('/replaced/file', 'utf8'));
    }
    await fs.writeFile('replaced/other', '');
    await fs.unlink('replaced/file');
    t.same([...seen, await errorOf(reader.stat('/replaced/file'))], ['0', '1', '2', '3', 'ENOENT']);
  });

  for (const [size, pauseMs] of [
    [200 * KIB, 300],
    [8 * MIB, 2500],
  ]) {
    await t.test(
      `another mount sees all ${size} bytes of a closed file that a slow server has yet to store`,
      async (t) => {
        const path = `slow${size}`;
        await fs.writeFile(path, noise('before', 100 * KIB));
        await observer.readFile(path);
        const file = await fs.open(path, 'r+');
        const pid = cluster.pidOf('ssd0');
        process.kill(pid, 'SIGSTOP');
        const resumed = sleep(pauseMs).then(() => process.kill(pid, 'SIGCONT'));
        await file.writeFile(noise(path, size));
        await file.close();
        t.equal((await observer.stat(path)).size, size);
        t.ok(noise(path, size).equals(await observer.readFile(path)));
        await resumed;
      },
    );
  }

  await t.test('the times that it shows for a change of names are those that are committed', async (t) => {
    const timesOf = (client, paths) =>
      Promise.all(paths.map((path) => client.stat(path, { bigint: true }).then((s) => [s.mtimeNs, s.ctimeNs])));
    await fs.mkdir('times');
    for (const name of ['a', 'b', 'c']) await fs.writeFile(`times/${name}`, name);
    const changes = [
      () => fs.link('times/a', 'times/link'),
      () => fs.rename('times/link', 'times/b'),
      () => fs.unlink('times/b'),
    ];
    for (const change of changes) {
      await change();
      const shown = await timesOf(fs, ['times', 'times/a']);
      await withOpen(fs, 'times', 'r', (directory) => sleep(5).then(() => directory.sync()));
      t.same(await timesOf(observer, ['times', 'times/a']), shown);
      // This takes the exclusive lease back from the observer.
      await fs.mkdir(`times/${changes.indexOf(change)}`);
    }
  });

  await t.test('a call that cannot succeed still fails at once', async (t) => {
    await fs.mkdir('errors/dir', { recursive: true });
    await fs.writeFile('errors/dir/file', 'kept');
    t.equal(await errorOf(fs.mkdir('errors/dir')), 'EEXIST');
    t.equal(await errorOf(fs.writeFile('errors/dir/file', '', { flag: 'wx' })), 'EEXIST');
    t.equal(await errorOf(fs.rmdir('errors/dir')), 'ENOTEMPTY');
    t.equal(await errorOf(fs.unlink('errors/missing')), 'ENOENT');
    await observer.writeFile('errors/dir/theirs', 'theirs');
    t.equal(await errorOf(fs.mkdir('errors/dir/theirs')), 'EEXIST');
  });

  await t.test('changes share their calls', async (t) => {
    const callsDuring = await callCounter(t, cluster);
    const changes = 100;
    const limit = 80;
    const counts = [];
    // A busy machine makes the batches smaller, so the best of several tries counts.
    while (counts.length < 10 && !(counts.at(-1) <= limit)) {
      const dir = `shared/${counts.length}`;
      await fs.mkdir(dir, { recursive: true });
      const work = async () => {
        for (let index = 0; index < changes; index++) await fs.mkdir(`${dir}/${index}`);
        await withOpen(fs, dir, 'r', (directory) => directory.sync());
      };
      counts.push(await callsDuring(work));
    }
    t.ok(counts.at(-1) <= limit, `${counts.join(', ')} calls for ${changes} changes`);
  });

  await t.test('umount commits everything', async (t) => {
    const history = await History.start(fs, 'umount');
    await history.change(8);
    await cluster.run('umount', fs.root);
    t.strictSame(await history.treeSeenBy(observer), history.latest);
  });
});

await t.test('a crash leaves a prefix of the changes', async (t) => {
  const history = await History.start(await mountDeferred(), 'crash');
  await history.change(2);
  await withOpen(history.fs, history.tops[0], 'r', (directory) => directory.sync());
  const synced = history.trees.length - 1;
  await history.change(20);
  const survived = await history.crash();
  const index = history.trees.findLastIndex((tree) => isDeepStrictEqual(tree, survived));
  t.ok(index >= synced, `${index} of ${history.trees.length - 1} changes have survived`, { survived });
});

for (const [kind, path] of Object.entries({ file: '0/file', directory: '0' })) {
  await t.test(`fsync of any ${kind} commits everything`, async (t) => {
    const history = await History.start(await mountDeferred(), kind);
    await history.change(8);
    await withOpen(history.fs, `${history.tops[0]}/${path}`, 'r', (file) => file.sync());
    t.strictSame(await history.crash(), history.latest);
  });
}

await t.test('the crashes have done no damage', async (t) => {
  t.match(await cluster.attempt('fsck'), { status: 0 });
});

await t.test('flags that do not go with --deferred are refused', async (t) => {
  const mount = (...flags) => cluster.attempt('mount', join(cluster.root, 'no'), '--detach', '--deferred', ...flags);
  t.match(await mount('--cache', 0), { status: 2, stderr: /--deferred needs the cache/ });
  t.match(await mount('--driver', 'fuse-native'), { status: 2, stderr: /--deferred needs the kernel driver/ });
});
