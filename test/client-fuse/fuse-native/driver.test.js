import { randomBytes } from 'node:crypto';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { loadFuseNative } from '../../../dist/client-fuse/fuse-native/package.js';
import { connect } from '../../../dist/client-fuse/library/index.js';
import { mountTable } from '../../../dist/client-fuse/mount-table.js';
import { inspectProcess } from '../../../dist/daemons/process/processes.js';
import { sh, shell, startCluster, until } from '../../support/cluster.js';
import { motley } from '../../support/command.js';

const DRIVER = ['--driver', 'fuse-native'];
t.setTimeout(300_000);
const cluster = await startCluster(t);
const entryAt = (path) => mountTable().find((mount) => mount.path === path);

/** Returns the reason to skip the tests of a mount, if the optional package does not load. In CI they run anyway. */
function skipReason() {
  try {
    loadFuseNative();
    return false;
  } catch (error) {
    return !process.env.CI && error.message;
  }
}

await t.test('a missing package and --trace are each refused with one line', async (t) => {
  const point = join(cluster.root, 'refused');
  const args = ['mount', point, '--cluster', cluster.dir, ...DRIVER];
  const hide = join(cluster.root, 'hide.cjs');
  await fs.writeFile(
    hide,
    `const Module = require('node:module');
    const resolve = Module._resolveFilename;
    Module._resolveFilename = (name, ...rest) => resolve(name === 'fuse-native' ? 'not-installed' : name, ...rest);`,
  );
  const absent = await motley(args, { env: { NODE_OPTIONS: `--require ${hide}` } });
  t.match(absent, { status: 1, stderr: /^.*fuse-native is not installed; run "npm install fuse-native".*\n$/ });
  const traced = await motley([...args, '--detach', '--trace', join(cluster.root, 'trace.csv')]);
  t.match(traced.stderr, /^.*--trace needs the kernel driver.*\n$/);
  t.not(traced.status, 0);
  t.notOk(entryAt(point));
});

await t.test('a mount', { skip: skipReason() }, async (t) => {
  const kernel = cluster.mnt;
  const mnt = await cluster.mount('native, $x', ...DRIVER);
  const pidOf = async (point) => (await cluster.status()).mounts.find(({ path }) => path === point).pid;

  await t.test('serves cp -a, tar and git', async (t) => {
    t.match(entryAt(mnt), { type: 'fuse.motleyfs', source: cluster.dir });
    const script = `cd "$1"; mkdir -p source/sub; cd source
      head -c 3000001 /dev/urandom > large; echo text > sub/é; chmod 750 sub; ln large hard; ln -s sub/é soft; mkfifo pipe
      find . -exec touch -h -m -d @1500000000.25 {} +
      list() { (cd "$1"; find . -printf "%p %y %m %l $2\\n" | sort); }
      cp -a . "$2/copy"; diff <(list . %T@) <(list "$2/copy" %T@); test "$2/copy/large" -ef "$2/copy/hard"
      mkdir "$2/tar"; tar -C "$2/copy" -c . | tar -C "$2/tar" -x; diff <(list . '') <(list "$3/tar" ''); cmp large "$3/tar/hard"
      cd "$2/copy"; git init -q; git add sub soft; git -c user.name=a -c user.email=a@b commit -qm one
      git fsck; git status --porcelain -uno; git show HEAD:sub/é; df . > /dev/null; sync . large`;
    t.match(await shell(script, cluster.root, mnt, kernel), { status: 0, stdout: /^text\n$/ });
  });

  await t.test('keeps close-to-open with a kernel mount', async (t) => {
    for (const bytes of [10, 300_000, 5]) {
      for (const [from, to] of [
        [kernel, mnt],
        [mnt, kernel],
      ]) {
        const data = randomBytes(from === mnt ? 2 * bytes : bytes);
        await fs.writeFile(`${from}/shared`, data);
        t.ok(data.equals(await fs.readFile(`${to}/shared`)));
      }
    }
    for (const [index, side] of [mnt, kernel, mnt, kernel, mnt].entries())
      await fs.appendFile(`${side}/log`, `${index}`);
    t.equal(await fs.readFile(`${kernel}/log`, 'utf8'), '01234');
  });

  await t.test('keeps an open file that is unlinked here, or replaced elsewhere', async (t) => {
    await fs.mkdir(`${mnt}/open`);
    const file = await fs.open(`${mnt}/open/f`, 'w+');
    await fs.unlink(`${mnt}/open/f`);
    await file.write('still here', 0);
    t.equal(await file.readFile('utf8'), 'still here');
    await file.close();
    await until('its hidden name has gone', async () => (await fs.readdir(`${mnt}/open`)).length === 0);
    const old = await fs.open(`${mnt}/log`);
    await sh('cd "$1"; echo > new; mv new log', kernel);
    t.equal((await old.read(Buffer.alloc(5), 0, 5, 0)).buffer.toString(), '01234');
    await old.close();
  });

  await t.test('has extended attributes, and refuses names that are not UTF-8', async (t) => {
    const library = await connect(cluster.dir);
    t.teardown(() => library.close());
    const value = randomBytes(3000);
    await library.setxattr('shared', 'user.long', value);
    await library.setxattr('shared', 'user.empty', '');
    await sh('cp --preserve=xattr "$1/shared" "$1/second"', mnt);
    t.strictSame(await library.getxattr('second', 'user.long'), value);
    t.strictSame((await library.listxattr('second')).sort(), ['user.empty', 'user.long']);
    await t.rejects(fs.writeFile(Buffer.concat([Buffer.from(`${mnt}/`), Buffer.from([0xff])]), ''), { code: 'EILSEQ' });
  });

  await t.test('shows in status, and ends with umount and with down', async (t) => {
    const readOnly = await cluster.mount('read-only', ...DRIVER, '--read-only');
    await t.rejects(fs.writeFile(`${readOnly}/f`, ''), { code: 'EROFS' });
    const pids = await Promise.all([mnt, readOnly].map(pidOf));
    await cluster.run('umount', mnt);
    t.notOk(entryAt(mnt) ?? inspectProcess(pids[0]));
    await cluster.down();
    t.notOk(entryAt(readOnly) ?? inspectProcess(pids[1]));
  });
});
