// One client caches something, and another changes it. The first must see the change as soon as that call has returned.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import t from 'tap';
import { watch } from '../../support/churn.js';
import { errorOf } from '../../support/data.js';
import { asRoot } from '../../support/needs.js';
import { PYTHON, startTwoMounts, withPython } from '../programs.js';
import { library, mounted, readStart, withOpen } from './support.js';

const NOBODY = 65534;
const run = promisify(execFile);

t.setTimeout(600_000);
const { cluster, a, b } = await startTwoMounts(t);
let directories = 0;

async function newDirectory(fs) {
  // Each top-level directory is a file set of its own, so the tests are spread over the metadata servers.
  const dir = `d${directories++}`;
  await fs.mkdir(dir);
  await fs.chmod(dir, 0o755);
  return dir;
}

/** Resolves to the result of a call, or to the code of its error. */
const outcomeOf = (promise) => promise.catch(({ code }) => code);

/** Returns a function that checks what `look` gives. It looks twice, so that the result comes from the cache too. */
function observer(t, look) {
  return async (wanted, what) =>
    t.strictSame([await outcomeOf(look()), await outcomeOf(look())], [wanted, wanted], what);
}

const textOf = (fs, path) => () => fs.readFile(path, 'utf8');

/** Node has no calls for extended attributes, so Python makes them on a mount. */
function xattrsOf(fs, path) {
  if (!fs.root) {
    return {
      set: (value) => fs.setxattr(path, 'user.a', value),
      remove: () => fs.removexattr(path, 'user.a'),
      values: async () =>
        (await Promise.all((await fs.listxattr(path)).map((name) => fs.getxattr(path, name)))).join(''),
    };
  }
  const python = async (code) =>
    (await run(PYTHON, ['-ISc', `import os, sys; p = sys.argv[1]; ${code}`, join(fs.root, path)])).stdout;
  return {
    set: (value) => python(`os.setxattr(p, "user.a", b"${value}")`),
    remove: () => python('os.removexattr(p, "user.a")'),
    values: () => python('os.write(1, b"".join(os.getxattr(p, name) for name in os.listxattr(p)))'),
  };
}

const CASES = {
  async attributes(t, writer, reader, dir) {
    const path = `${dir}/file`;
    const field = (name) => observer(t, async () => (await reader.stat(path))[name]);
    await writer.writeFile(path, 'one');
    await field('size')(3);
    await writer.appendFile(path, 'two');
    await field('size')(6, 'an append');
    await writer.truncate(path, 1);
    await field('size')(1, 'a truncation');
    await writer.chmod(path, 0o604);
    await field('mode')(0o100604, 'chmod');
    await writer.utimes(path, 1000, 2000);
    await field('mtimeMs')(2_000_000, 'utimes');
    await writer.link(path, `${await newDirectory(writer)}/link`);
    await field('nlink')(2, 'a link from another file set');
  },

  async 'contents that change while the size and the times stay the same'(t, writer, reader, dir) {
    const path = `${dir}/file`;
    for (const text of ['one', 'two', 'six']) {
      await withOpen(writer, path, text === 'one' ? 'w' : 'r+', (file) =>
        file.write(text).then(() => file.utimes(1, 2)),
      );
      await observer(t, textOf(reader, path))(text);
    }
  },

  async 'contents behind an O_RDWR descriptor'(t, writer, reader, dir) {
    await writer.writeFile(`${dir}/file`, 'old');
    await withOpen(reader, `${dir}/file`, 'r+', async (file) => {
      const sees = observer(t, async () => String(await readStart(file)));
      await sees('old');
      await writer.writeFile(`${dir}/file`, 'newer');
      await sees('newer');
      await writer.unlink(`${dir}/file`);
      await sees('newer', 'the open file outlives its name');
    });
  },

  async 'symbolic links'(t, writer, reader, dir) {
    for (const target of ['one', 'two']) {
      await writer.writeFile(`${dir}/${target}`, `in ${target}`);
      await writer.symlink(target, `${dir}/next`);
      await writer.rename(`${dir}/next`, `${dir}/link`);
      await observer(t, () => reader.readlink(`${dir}/link`))(target);
      await observer(t, textOf(reader, `${dir}/link`))(`in ${target}`);
    }
  },

  async 'missing names'(t, writer, reader, dir) {
    const path = `${dir}/name`;
    const sees = observer(t, () => errorOf(reader.lstat(path)));
    const other = `${await newDirectory(writer)}/other`;
    await writer.writeFile(other, '');
    const makers = {
      create: () => writer.writeFile(path, ''),
      symlink: () => writer.symlink('nowhere', path),
      link: () => writer.link(other, path),
      rename: () => writer.rename(other, path),
    };
    for (const [call, make] of Object.entries(makers)) {
      await sees('ENOENT');
      await make();
      await sees('none', call);
      await writer.unlink(path);
    }
    await sees('ENOENT');
  },

  async listings(t, writer, reader, dir) {
    const sees = observer(t, async () => (await reader.readdir(dir)).sort().join());
    await sees('');
    await writer.writeFile(`${dir}/file`, '');
    await sees('file');
    await writer.mkdir(`${dir}/sub`);
    await sees('file,sub');
    await writer.rename(`${dir}/file`, `${dir}/moved`);
    await sees('moved,sub');
    await writer.rename(`${dir}/moved`, `${await newDirectory(writer)}/gone`);
    await sees('sub');
    await writer.rmdir(`${dir}/sub`);
    await sees('');
  },

  async 'a renamed directory along a path'(t, writer, reader, dir) {
    const sees = observer(t, textOf(reader, `${dir}/x/y/file`));
    const elsewhere = await newDirectory(writer);
    for (const [text, to] of Object.entries({ first: `${dir}/old`, second: `${elsewhere}/old` })) {
      await writer.mkdir(`${dir}/x/y`, { recursive: true });
      await writer.writeFile(`${dir}/x/y/file`, text);
      await sees(text);
      await writer.rename(`${dir}/x`, to);
      await sees('ENOENT');
      await observer(t, textOf(reader, `${to}/y/file`))(text);
    }
  },

  async 'a file that is replaced by a directory, and back'(t, writer, reader, dir) {
    const path = `${dir}/name`;
    await writer.writeFile(path, 'file');
    await observer(t, textOf(reader, path))('file');
    await writer.unlink(path);
    await writer.mkdir(path);
    await writer.writeFile(`${path}/inner`, 'inner');
    await observer(t, textOf(reader, `${path}/inner`))('inner');
    await writer.unlink(`${path}/inner`);
    await writer.rmdir(path);
    await writer.writeFile(path, 'again');
    await observer(t, textOf(reader, `${path}/inner`))('ENOTDIR');
    await observer(t, textOf(reader, path))('again');
  },

  async 'a new file that is still open'(t, writer, reader) {
    const looks = {
      stat: async (dir) => (await reader.stat(`${dir}/open`)).isFile(),
      readdir: async (dir) => (await reader.readdir(dir)).includes('open'),
      O_EXCL: async (dir) => (await errorOf(reader.writeFile(`${dir}/open`, '', { flag: 'wx' }))) === 'EEXIST',
    };
    for (const [call, look] of Object.entries(looks)) {
      const dir = await newDirectory(writer);
      // After a few creates in a directory, the writer makes files by itself.
      for (let index = 0; index < 4; index++) await writer.writeFile(`${dir}/${index}`, '');
      await withOpen(writer, `${dir}/open`, 'w', async (file) => {
        await file.write('before ');
        t.ok(await look(dir), call);
        await file.write('after');
      });
      t.equal(await reader.readFile(`${dir}/open`, 'utf8'), 'before after');
    }
  },

  async 'appends in turn'(t, writer, reader, dir) {
    const path = `${dir}/log`;
    const lines = Array.from({ length: 24 }, (_, index) => `line ${index}\n`);
    await withOpen(writer, path, 'a', (first) =>
      withOpen(reader, path, 'a', async (second) => {
        for (const [index, line] of lines.entries()) await (index % 6 < 3 ? first : second).write(line);
      }),
    );
    for (const fs of [writer, reader]) t.equal(await fs.readFile(path, 'utf8'), lines.join(''));
  },
};

for (const pair of ['mount to mount', 'mount to library', 'library to mount']) {
  await t.test(`from ${pair}`, async (t) => {
    const writer = pair.startsWith('mount') ? mounted(a) : await library(t, cluster);
    const reader = pair.endsWith('mount') ? mounted(b) : await library(t, cluster);
    for (const [name, check] of Object.entries(CASES))
      await t.test(name, async (t) => check(t, writer, reader, await newDirectory(writer)));

    await t.test('extended attributes', withPython, async (t) => {
      const path = `${await newDirectory(writer)}/file`;
      await writer.writeFile(path, '');
      const { values } = xattrsOf(reader, path);
      const { set, remove } = xattrsOf(writer, path);
      t.equal(await values(), '');
      for (const value of ['one', 'two']) t.equal(await set(value).then(values), value);
      t.equal(await remove().then(values), '');
    });

    await t.test("another user's permissions", asRoot, async (t) => {
      const user = { uid: NOBODY, gid: NOBODY };
      const dir = await newDirectory(writer);
      const path = `${dir}/file`;
      const cat = () =>
        run('cat', [join(b, path)], { ...user, cwd: '/', env: { PATH: process.env.PATH } }).then(
          ({ stdout }) => stdout,
          ({ stderr }) => (/Permission denied/.test(stderr) ? 'EACCES' : stderr),
        );
      const sees = observer(t, reader.root ? cat : textOf(await library(t, cluster, user), path));
      await writer.writeFile(path, 'secret');
      await writer.chmod(path, 0o644);
      await sees('secret');
      await writer.chmod(path, 0o600);
      await sees('EACCES', 'chmod of the file');
      await writer.chown(path, NOBODY, NOBODY);
      await sees('secret', 'chown of the file');
      await writer.chmod(dir, 0o700);
      await sees('EACCES', 'chmod of the directory');
    });
  });
}

await t.test('when a file set gets a new owner', async (t) => {
  const { settled, evicted } = await watch(t, cluster.dir);
  const writer = mounted(a);
  const readers = [mounted(b), await library(t, cluster)];
  const top = await newDirectory(writer);
  const ownerOfTop = async () =>
    (await cluster.json('fileset', 'list')).filesets.find(({ path }) => path === `/${top}`).owner;

  /** Each change gives a file new contents and a new name. The readers check both, and so cache them again. */
  async function subject(t, dir) {
    let step = 0;
    await writer.mkdir(dir);
    await writer.writeFile(`${dir}/0`, '0');
    return async () => {
      await writer.writeFile(`${dir}/${step}`, `${step + 1}`);
      await writer.rename(`${dir}/${step}`, `${dir}/${++step}`);
      for (const fs of readers) {
        const [old, current, next] = [step - 1, step, step + 1].map((name) => textOf(fs, `${dir}/${name}`));
        const seen = [await outcomeOf(old()), await outcomeOf(current()), await outcomeOf(next())];
        t.strictSame([...seen, await fs.readdir(dir)], ['ENOENT', `${step}`, 'ENOENT', [`${step}`]]);
      }
    };
  }

  /** One directory is changed throughout the fault, and one only before and after it. */
  async function across(t, name, fault) {
    const [busy, idle] = [await subject(t, `${top}/${name}-busy`), await subject(t, `${top}/${name}-idle`)];
    await idle();
    let isOver = false;
    const keepChanging = async () => {
      // The pause keeps the directory from counting as contended, in which case nobody would get a lease on it.
      while (!isOver) await busy().then(() => sleep(300));
    };
    await Promise.all([keepChanging(), fault().finally(() => (isOver = true))]);
    for (const change of [idle, busy, idle]) await change();
  }

  await t.test('through a handover', async (t) => {
    const next = (await ownerOfTop()) === 'mds0' ? 'mds1' : 'mds0';
    await across(t, 'handover', () => cluster.run('fileset', 'pin', join(a, top), next).then(settled));
    t.equal(await ownerOfTop(), next);
  });

  await t.test('because its server is killed', async (t) => {
    const owner = await ownerOfTop();
    await cluster.stopSupervisor();
    await across(t, 'kill', () => cluster.kill(cluster.pidOf(owner)).then(() => evicted(owner)));
  });
});
