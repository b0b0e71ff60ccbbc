// Makes the same calls through the library and through node:fs on a local directory, and compares the outcomes.
import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import local from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { connect } from '../../../dist/client-fuse/library/index.js';
import { startCluster } from '../../support/cluster.js';

const { O_RDONLY, O_RDWR, O_CREAT, O_NOFOLLOW, O_DIRECTORY, COPYFILE_EXCL } = constants;
const SEED = Number(process.env.SEED ?? 1);

t.setTimeout(300_000);
const cluster = await startCluster(t, ['--mds', '2']);
const fs = await connect(cluster.dir);
// One path serves both sides, so absolute links and the paths in errors are the same.
const top = join(await local.realpath(cluster.root), 'both');
await local.chmod(cluster.root, 0o755);

const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');
const shape = (stats) => ({
  mode: stats.mode,
  uid: stats.uid,
  gid: stats.gid,
  file: stats.isFile(),
  link: stats.isSymbolicLink(),
  ...(stats.isDirectory() ? {} : { size: stats.size, nlink: stats.nlink }),
});

async function outcome(work) {
  try {
    return { value: await work() };
  } catch ({ code, errno, syscall, path, dest, message }) {
    return syscall ? { code, errno, syscall, path, dest, message } : { code };
  }
}

async function opened(side, path, flags, work) {
  const handle = await side.open(path, flags);
  return work(handle).finally(() => handle.close());
}

async function freshDirectory(name) {
  const dir = join(top, name);
  for (const side of [local, fs]) await side.mkdir(dir, { recursive: true }).then(() => side.chmod(dir, 0o777));
  return dir;
}

async function tree(side, dir) {
  const found = {};
  for (const name of (await side.readdir(dir)).sort()) {
    const path = join(dir, name);
    const stats = await side.lstat(path);
    let contents;
    if (stats.isDirectory()) contents = await tree(side, path);
    else if (stats.isFile()) contents = await side.readFile(path, 'hex');
    else contents = await side.readlink(path);
    found[name] = [shape(stats), contents];
  }
  return found;
}

const CALLS = {
  mkdir: (side, a) => side.mkdir(a),
  rmdir: (side, a) => side.rmdir(a),
  unlink: (side, a) => side.unlink(a),
  rename: (side, a, b) => side.rename(a, b),
  link: (side, a, b) => side.link(a, b),
  symlink: (side, a, b) => side.symlink(b, a),
  readlink: (side, a) => side.readlink(a),
  realpath: (side, a) => side.realpath(a),
  stat: (side, a) => side.stat(a).then(shape),
  lstat: (side, a) => side.lstat(a).then(shape),
  readdir: async (side, a) => (await side.readdir(a)).sort(),
  readFile: (side, a) => side.readFile(a, 'utf8'),
  writeFile: (side, a, b) => side.writeFile(a, b),
  writeNew: (side, a, b) => side.writeFile(a, b, { flag: 'wx' }),
  appendFile: (side, a, b) => side.appendFile(a, b),
  truncate: (side, a, _b, n) => side.truncate(a, n % 100),
  open: (side, a, _b, n) =>
    opened(
      side,
      a,
      [O_RDONLY | O_NOFOLLOW, O_DIRECTORY, O_RDWR | O_CREAT | O_NOFOLLOW, O_CREAT][n % 4],
      async () => {},
    ),
  chmod: (side, a, _b, n) => side.chmod(a, [0o777, 0o1777, 0o755, 0o2777, 0o6775, 0o700, 0o666, 0o070][n % 8]),
  chown: (side, a, _b, n) => side.chown(a, [-1, 1001, 1002][n % 3], [-1, 2001, 2002, 2003][n % 4]),
  utimes: (side, a, _b, n) => side.utimes(a, n, n),
};

/** There are few names, so that calls often hit the same files. No path leads out of the directory. */
function randomCalls(dir, count) {
  const names = fc.array(fc.constantFrom('a', 'b', 'c'), { minLength: 1, maxLength: 2 });
  const end = fc.constantFrom('', '', '', '', '', '', '', '', '/', '/.', '/../a');
  const path = fc.tuple(names, end).map(([parts, tail]) => `${dir}/${parts.join('/')}${tail}`);
  const name = fc.constantFrom(...Object.keys(CALLS), 'mkdir', 'rename', 'unlink');
  return fc.sample(fc.tuple(name, path, path, fc.nat(9999)), { seed: SEED, numRuns: count, unbiased: true });
}

/** `sidesFor(n)` gives the library to use, and a function that runs the local call as the same user. */
async function compareRandom(t, name, sidesFor) {
  const dir = await freshDirectory(name);
  const codes = new Set();
  for (const [call, ...args] of randomCalls(dir, 1000)) {
    const [library, asUser] = sidesFor(args[2]);
    const wanted = await asUser(() => outcome(() => CALLS[call](local, ...args)));
    const found = await outcome(() => CALLS[call](library, ...args));
    codes.add(wanted.code);
    // If a rename has both a slash after a file's name and one path inside the other, kernels differ in which they
    // report.
    if (
      call === 'rename' &&
      found.code === 'ENOTDIR' &&
      ['ENOTEMPTY', 'EINVAL'].includes(wanted.code) &&
      /\/,/.test(args)
    )
      continue;
    if (JSON.stringify(found) !== JSON.stringify(wanted))
      return t.strictSame(found, wanted, `${call} ${args} (seed ${SEED})`);
  }
  t.strictSame(await tree(fs, dir), await tree(local, dir));
  t.ok(codes.size > 5, `the calls produced ${[...codes]}`);
}

await t.test('random calls give the results and errors of a local directory', (t) =>
  compareRandom(t, 'random', () => [fs, (work) => work()]),
);

const notRoot = process.getuid() !== 0 && !process.env.CI && 'needs root';
await t.test(
  'random calls by several users give the results and errors of a local directory',
  { skip: notRoot },
  async (t) => {
    const users = [
      { uid: 1001, gid: 2001, groups: [2002] },
      { uid: 1002, gid: 2002, groups: [] },
    ];
    const libraries = await Promise.all(
      users.map((user) => connect({ cluster: cluster.dir, cacheSeconds: 0, ...user })),
    );
    t.teardown(() => Promise.all(libraries.map((library) => library.close())));
    const ownGroups = process.getgroups();
    const as = (user) => (work) => {
      process.setgroups(user.groups);
      process.setegid(user.gid);
      process.seteuid(user.uid);
      return work().finally(() => {
        process.seteuid(0);
        process.setegid(0);
        process.setgroups(ownGroups);
      });
    };
    // Hard links to others' files depend on a setting of the local kernel.
    const protectsLinks = (await local.readFile('/proc/sys/fs/protected_hardlinks', 'utf8')).trim() === '1';
    if (!protectsLinks) CALLS.link = CALLS.rename;
    await compareRandom(t, 'users', (n) => [libraries[(n >> 5) % 2], as(users[(n >> 5) % 2])]);
  },
);

const large = Buffer.from(Uint32Array.from({ length: 800_001 }, (_, index) => index).buffer);
const nonUtf8Path = (dir) => Buffer.concat([Buffer.from(`${dir}/`), Buffer.from([0xff, 0xfe, 0x0a])]);
const times = ({ atimeMs, mtimeMs, mtime }) => ({ atimeMs, mtimeMs, mtime });

const STEPS = [
  (s, d) => s.mkdir(`${d}/x/y/z`, { recursive: true, mode: 0o750 }),
  (s, d) => s.mkdir(`${d}/x/y`, { recursive: true }),
  (s, d) => s.writeFile(`${d}/x/f`, large, { mode: 0o640, flush: true }),
  (s, d) => s.mkdir(`${d}/x/f`, { recursive: true }),
  (s, d) => s.mkdir(`${d}/x/f/g`, { recursive: true }),
  (s, d) => s.appendFile(`${d}/x/f`, large).then(() => s.readFile(`${d}/x/f`).then(digest)),
  (s, d) => s.copyFile(`${d}/x/f`, `${d}/copy`).then(() => s.readFile(`${d}/copy`).then(digest)),
  (s, d) => s.copyFile(`${d}/copy`, `${d}/copy`).then(() => s.stat(`${d}/copy`).then(shape)),
  (s, d) => s.copyFile(`${d}/x/f`, `${d}/copy`, COPYFILE_EXCL),
  (s, d) => s.copyFile(`${d}/x/f`, `${d}/x`),
  (s, d) => s.writeFile(`${d}/copy`, 5),
  (s, d) => s.stat(`${d}/copy`, { bigint: true }).then(shape),
  (s, d) => s.writeFile(`${d}/f`, ['61', Buffer.from('b')], 'hex').then(() => s.readFile(`${d}/f`, 'base64')),
  (s, d) => s.utimes(`${d}/f`, 1.5, new Date(1e12 + 250)).then(() => s.stat(`${d}/f`).then(times)),
  (s, d) => s.stat(`${d}/f`, { bigint: true }).then((stats) => [times(stats), stats.mtimeNs]),
  (s, d) => s.access(`${d}/f`, constants.X_OK),
  (s, d) => s.access(`${d}/f`, constants.R_OK | constants.W_OK),
  (s, d) => s.readFile(`${d}/f`, { signal: AbortSignal.abort() }),
  async (s, d) => (await s.readdir(`${d}/x`, { recursive: true })).sort(),
  async (s, d) =>
    (await s.readdir(`${d}/x`, { recursive: true, withFileTypes: true }))
      .map((entry) => [entry.parentPath, entry.name, entry.isDirectory(), entry.isFile()])
      .sort(),
  (s, d) => s.symlink('loop', `${d}/loop`).then(() => s.stat(`${d}/loop`)),
  (s, d) => s.symlink('x/y', `${d}/l`).then(() => s.realpath(`${d}/l/../f`)),
  (s, d) => s.lutimes(`${d}/l`, 7, 8).then(() => s.lstat(`${d}/l`).then(times)),
  (s, d) =>
    s.symlink(nonUtf8Path(d), nonUtf8Path(`${d}/x/y/z`)).then(() => s.readlink(nonUtf8Path(`${d}/x/y/z`), 'buffer')),
  (s, d) => s.readdir(`${d}/x/y/z`, 'buffer'),
  (s, d) => s.stat(`${d}/${'n'.repeat(256)}`),
  (s, d) => s.stat(`${d}/${'./'.repeat(2100)}`),
  (s, d) => s.stat(`${d}/a\0b`),
  (s) => s.stat(''),
  (s) => s.stat(5),
  (s, d) => s.open(`${d}/f`, 'z'),
  (s, d) => s.rmdir(`${d}/x/y/..`),
  (s, d) => s.rm(`${d}/x`),
  (s, d) => s.rm(`${d}/none`),
  (s, d) => s.rm(`${d}/none`, { force: true }),
  (s, d) => s.rm(`${d}/l`, { recursive: true }).then(() => s.readdir(`${d}/x/y`)),
  (s, d) => s.rm(`${d}/x`, { recursive: true }).then(async () => (await s.readdir(d)).sort()),
  (s, d) => opened(s, `${d}/f`, 'r', (file) => file.write('x')),
  (s, d) => opened(s, `${d}/f`, 'r', (file) => file.truncate(1)),
  (s, d) => opened(s, `${d}/f`, 'a', (file) => file.read(Buffer.alloc(1))),
  (s, d) => opened(s, `${d}/f`, 'r', (file) => file.read(Buffer.alloc(1), 0, 2)),
  (s, d) => opened(s, `${d}/f`, 'a+', (file) => file.write('end', 0)).then(() => s.readFile(`${d}/f`, 'utf8')),
  (s, d) => opened(s, d, 'r', (file) => file.sync().then(() => file.stat().then(shape))),
  (s, d) =>
    opened(s, `${d}/g`, 'w+', async (file) => {
      await s.unlink(`${d}/g`);
      const results = [await file.write('héllo'), await file.write(Buffer.from('world'), 1, 3, 10)];
      results.push(await file.read(Buffer.alloc(4), { offset: 1 }), await file.read(Buffer.alloc(20), 0, 20, 0));
      await file.truncate(12).then(() => file.chmod('600'));
      // A local read would update atime, so it comes first.
      const rest = await file.readFile('hex');
      await file.utimes(3, 4);
      return JSON.stringify([results, rest, shape(await file.stat()), times(await file.stat())]);
    }),
  async (s, d) => {
    const output = (await s.open(`${d}/stream`, 'w')).createWriteStream({ start: 3 });
    await new Promise((resolve, reject) => output.on('close', resolve).on('error', reject).end(large));
    const input = (await s.open(`${d}/stream`)).createReadStream({ start: 1, end: 2_500_000 });
    return digest(Buffer.concat(await input.toArray()));
  },
];

await t.test('options, large files, handles and bad arguments behave as in Node', async (t) => {
  const dir = await freshDirectory('steps');
  for (const step of STEPS)
    t.strictSame(await outcome(() => step(fs, dir)), await outcome(() => step(local, dir)), String(step).slice(0, 110));
});

await fs.close();
