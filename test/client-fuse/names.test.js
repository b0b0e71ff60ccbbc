import * as fs from 'node:fs';
import { rename } from 'node:fs/promises';
import t from 'tap';
import { connect } from '../../dist/client-fuse/library/index.js';
import { sh } from '../support/cluster.js';
import { startTwoMounts } from './programs.js';

t.setTimeout(600_000);
const slow = { timeout: 280_000 };
const { cluster, a, b } = await startTwoMounts(t);

await t.test('links and renames between file sets', slow, async (t) => {
  // Each top-level directory is a file set. With so many, they are not all on one metadata server.
  const sets = Array.from({ length: 12 }, (_, index) => `set${index}`);
  for (const set of sets) fs.mkdirSync(`${a}/${set}`);
  fs.writeFileSync(`${a}/file`, 'data');
  fs.mkdirSync(`${a}/set0/d/below`, { recursive: true });
  const { ino } = fs.statSync(`${a}/file`);
  for (const [index, set] of sets.entries()) {
    fs.linkSync(`${a}/file`, `${a}/${set}/link`);
    if (index > 0) fs.renameSync(`${a}/${sets[index - 1]}/d`, `${a}/${set}/d`);
  }
  fs.unlinkSync(`${a}/file`);
  for (const set of sets) t.match(fs.statSync(`${b}/${set}/link`), { ino, nlink: sets.length, size: 4 });
  t.same(fs.readdirSync(`${b}/set11/d`), ['below']);
  t.same([fs.statSync(`${b}/set0`).nlink, fs.statSync(`${b}/set11`).nlink], [2, 3]);
});

await t.test('two renames that together would make a loop', slow, async (t) => {
  const faults = [];
  for (let trial = 0; trial < 200; trial++) {
    const p = `p${trial}`;
    const r = `r${trial}`;
    for (const path of [`${p}/q`, `${r}/s/t`]) fs.mkdirSync(`${a}/${path}`, { recursive: true });
    const renames = [rename(`${a}/${p}`, `${a}/${r}/s/t/p`), rename(`${b}/${r}/s`, `${b}/${p}/q/s`)];
    const [first, second] = (await Promise.allSettled(renames)).map(({ status }) => status === 'fulfilled');
    let leaves = [`${p}/q`, `${r}/s/t`];
    if (first) leaves = [`${r}/s/t/p/q`];
    else if (second) leaves = [`${p}/q/s/t`, r];
    const reached = leaves.every((leaf) => fs.existsSync(`${first ? a : b}/${leaf}`));
    if ((first && second) || !reached) faults.push({ trial, first, second });
  }
  t.same(faults, []);
});

await t.test('one pass lists 20,000 files while it unlinks them', slow, async (t) => {
  fs.mkdirSync(`${a}/many`);
  const names = Array.from({ length: 20_000 }, (_, index) => String(index));
  // The library can create many files at once. The kernel allows only one create at a time in a directory.
  const library = await connect(cluster.dir);
  for (let at = 0; at < names.length; at += 200)
    await Promise.all(names.slice(at, at + 200).map((name) => library.writeFile(`/many/${name}`, '', { flag: 'wx' })));
  await library.close();
  const seen = [];
  const directory = fs.opendirSync(`${a}/many`);
  for (let entry = directory.readSync(); entry; entry = directory.readSync()) {
    fs.unlinkSync(`${a}/many/${entry.name}`);
    seen.push(entry.name);
  }
  directory.closeSync();
  t.equal(seen.sort().join(), names.sort().join());
  fs.rmdirSync(`${a}/many`);
});

await t.test('git, cp -a and tar', slow, async (t) => {
  const source = `${cluster.root}/source`;
  await sh(
    `mkdir -p "$1/sub" && cd "$1"
     head -c 12M /dev/urandom > large; for n in $(seq 30); do echo $n > sub/$n; done
     ln -s sub/1 symlink; ln sub/2 hard; chmod 751 sub/3; touch -d @1234567890 sub/4
     git init -q; git add .; git -c user.name=t -c user.email=t@localhost commit -qm first`,
    source,
  );
  await sh('git clone -q --no-local "$1" "$2/clone"; git -C "$3/clone" fsck --full', source, a, b);
  t.equal(await sh('git -C "$1/clone" status --porcelain', b), '');
  await sh(
    'rm -rf "$1/.git"; cp -a "$1" "$2/copy"; mkdir "$2/untar"; tar -C "$3/copy" -cH posix . | tar -C "$2/untar" -xp',
    source,
    a,
    b,
  );
  const describe = (path) =>
    sh(`cd "$1"; find . ! -type d -printf '%p %y %m %n %s %l %T@\\n' -type f -exec cksum {} + | sort`, path);
  for (const copy of ['copy', 'untar']) t.equal(await describe(`${b}/${copy}`), await describe(source), copy);
});

await t.test('names, times and contents survive down and up', slow, async (t) => {
  const names = [Buffer.from([0xfe]), Buffer.from([0xff]), Buffer.alloc(255, 'n')].sort(Buffer.compare);
  const pathOf = (name) => Buffer.concat([Buffer.from(`${a}/kept/`), name]);
  fs.mkdirSync(`${a}/kept`);
  for (const name of names) fs.writeFileSync(pathOf(name), name);
  t.throws(() => fs.writeFileSync(pathOf(Buffer.alloc(256, 'n')), ''), { code: 'ENAMETOOLONG' });
  await sh('touch "$1"; touch -a -d @1000 "$1"; touch -m -d @1700000000.123456789 "$1"', `${a}/timed`);
  const { ino } = fs.statSync(`${a}/timed`, { bigint: true });
  await cluster.down();
  await cluster.up();
  t.same(fs.readdirSync(`${a}/kept`, 'buffer').sort(Buffer.compare), names);
  for (const name of names) t.same(fs.readFileSync(pathOf(name)), name);
  const found = fs.statSync(`${a}/timed`, { bigint: true });
  t.same([found.ino, found.atimeNs, found.mtimeNs], [ino, 1000_000_000_000n, 1700000000_123456789n]);
  await sh('git -C "$1/clone" fsck --full', a);
});
