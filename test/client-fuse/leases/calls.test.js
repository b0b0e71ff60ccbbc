// Counts the network calls of everyday operations. Unlike their speed, these counts do not depend on the machine.
import t from 'tap';
import { connect } from '../../../dist/client-fuse/library/index.js';
import { startCluster } from '../../support/cluster.js';
import { errorOf, KIB, noise } from '../../support/data.js';
import { callCounter, library, mounted, readStart, treeOf, withOpen } from './support.js';

const REPETITIONS = 20;
/** Each try may also pay for a reservation of inode numbers, a lapsed term or a listing in the background. */
const SPARE_CALLS = 3;
const TRIES = 10;
const DATA = noise('small', 4 * KIB);

t.setTimeout(600_000);
const cluster = await startCluster(t, ['--hdd', 1, '--ssd', 1]);
const callsDuring = await callCounter(t, cluster);
let directories = 0;

async function repeat(action, count = REPETITIONS) {
  for (let index = 0; index < count; index++) await action(index);
}

/** Runs `work` with a client that is gone afterwards, and so holds no lease. */
async function asAnotherClient(work) {
  const fs = await connect(cluster.dir);
  await work(fs).finally(() => fs.close());
}

/**
 * A busy machine only adds calls, because terms lapse and timers fire, so the best of several tries counts. `attempt`
 * gets the path of a new directory, and resolves to a count of calls.
 */
async function assertAtMost(t, fs, limit, attempt) {
  const counts = [];
  while (counts.length < TRIES && !(counts.at(-1) <= limit)) {
    const dir = `work/${directories++}`;
    await fs.mkdir(dir, { recursive: true });
    counts.push(await attempt(dir));
  }
  t.ok(counts.at(-1) <= limit, `${counts.join(', ')} calls, and the limit is ${limit}`);
}

/** Asserts the calls that one operation takes. `prepare` resolves to that operation, which gets a running number. */
function assertEachTakes(t, fs, calls, prepare) {
  return assertAtMost(t, fs, calls * REPETITIONS + SPARE_CALLS, async (dir) => {
    const operation = await prepare(dir);
    return callsDuring(() => repeat(operation));
  });
}

await t.test('the counter sees calls to both kinds of server', async (t) => {
  const fs = await library(t, cluster);
  t.ok((await callsDuring(() => repeat((index) => fs.mkdir(`counted${index}`)))) >= REPETITIONS);
  await fs.writeFile('large', noise('large', 200 * KIB));
  await withOpen(fs, 'large', 'r+', async (file) => {
    const writeAndFlush = () => file.write(DATA, 0, DATA.length, 0).then(() => file.flush());
    t.ok((await callsDuring(() => repeat(writeAndFlush))) >= 2 * REPETITIONS);
  });
});

for (const kind of ['a mount', 'the library']) {
  await t.test(kind, async (t) => {
    const isMount = kind === 'a mount';
    const fs = isMount ? mounted(cluster.mnt) : await library(t, cluster);
    const fill = (client, dir) => repeat((index) => client.writeFile(`${dir}/${index}`, DATA));

    await t.test('writeFile of a new file takes 1', (t) =>
      assertEachTakes(t, fs, 1, async (dir) => {
        await repeat((index) => fs.writeFile(`${dir}/first${index}`, DATA), 5);
        return (index) => fs.writeFile(`${dir}/${index}`, DATA);
      }),
    );

    // The library's `open` never delays a create, because the program could then block the event loop.
    for (const [flags, calls] of Object.entries({ w: isMount ? 1 : 2, wx: 2 })) {
      await t.test(`open with "${flags}", write, futimens, fchmod and close take ${calls}`, (t) =>
        assertEachTakes(t, fs, calls, async (dir) => {
          const create = (name) =>
            withOpen(fs, `${dir}/${name}`, flags, async (file) => {
              await file.write(DATA);
              await file.utimes(1000, 2000);
              await file.chmod(0o640);
            });
          // The first creates in a directory bring its lease and the inode numbers.
          await repeat((index) => create(`first${index}`), 5);
          return create;
        }),
      );
    }

    await t.test('a cold open, read and close take 1', (t) =>
      assertEachTakes(t, fs, 1, async (dir) => {
        // Each file has a directory of its own, so that none is fetched along with another.
        await asAnotherClient((other) =>
          repeat((index) => other.mkdir(`${dir}/${index}`).then(() => other.writeFile(`${dir}/${index}/file`, DATA))),
        );
        await repeat((index) => fs.stat(`${dir}/${index}`));
        return (index) => fs.readFile(`${dir}/${index}/file`);
      }),
    );

    await t.test('a warm open, read and close take 0', (t) =>
      assertEachTakes(t, fs, 0, async (dir) => {
        await asAnotherClient((other) => fill(other, dir));
        const read = (index) => fs.readFile(`${dir}/${index}`);
        await repeat(read);
        return read;
      }),
    );

    await t.test('an unlink takes 1', (t) =>
      assertEachTakes(t, fs, 1, async (dir) => {
        await asAnotherClient((other) => fill(other, dir));
        // The kernel looks each name up before it unlinks it, so a mount needs the listing.
        await (isMount ? fs.readdir(dir) : fs.stat(dir));
        return (index) => fs.unlink(`${dir}/${index}`);
      }),
    );

    await t.test('an overwrite with O_TRUNC takes 2', (t) =>
      assertEachTakes(t, fs, 2, async (dir) => {
        await fill(fs, dir);
        return (index) => fs.writeFile(`${dir}/${index}`, noise(index, 4 * KIB));
      }),
    );

    await t.test('a repeated stat of a missing name takes 0', (t) =>
      assertEachTakes(t, fs, 0, async (dir) => {
        const stat = () => errorOf(fs.stat(`${dir}/missing`));
        t.equal(await stat(), 'ENOENT');
        return stat;
      }),
    );

    await t.test('a repeated listing takes 0', (t) =>
      assertEachTakes(t, fs, 0, async (dir) => {
        await asAnotherClient((other) => fill(other, dir));
        t.equal((await fs.readdir(dir)).length, REPETITIONS);
        return () => fs.readdir(dir);
      }),
    );

    await t.test('a repeated read on an O_RDWR descriptor takes 0', (t) =>
      assertAtMost(t, fs, SPARE_CALLS, async (dir) => {
        await asAnotherClient((other) => other.writeFile(`${dir}/file`, DATA));
        return withOpen(fs, `${dir}/file`, 'r+', async (file) => {
          t.same(await readStart(file, 100), DATA.subarray(0, 100));
          return callsDuring(() => repeat(() => readStart(file, 100)));
        });
      }),
    );

    await t.test('500 appends by a sole writer take a handful', (t) =>
      assertAtMost(t, fs, 15, async (dir) => {
        const lines = Array.from({ length: 500 }, (_, index) => `line ${index}\n`);
        await fs.writeFile(`${dir}/log`, 'start\n');
        const calls = await callsDuring(() =>
          withOpen(fs, `${dir}/log`, 'a', (file) => repeat((index) => file.write(lines[index]), lines.length)),
        );
        await asAnotherClient(async (other) =>
          t.equal(await other.readFile(`${dir}/log`, 'utf8'), `start\n${lines.join('')}`),
        );
        return calls;
      }),
    );

    await t.test('reading a tree of 200 files that the client has never seen takes far fewer than 200', (t) =>
      assertAtMost(t, fs, 70, async (dir) => {
        const wanted = {};
        await asAnotherClient((other) =>
          repeat(async (branch) => {
            await other.mkdir(`${dir}/${branch}`);
            wanted[`${dir}/${branch}`] = '/';
            const paths = Array.from({ length: 50 }, (_, index) => `${dir}/${branch}/${index}`);
            for (const path of paths) wanted[path] = `This is ${path}.`;
            await Promise.all(paths.map((path) => other.writeFile(path, wanted[path])));
          }, 4),
        );
        return callsDuring(async () => t.strictSame(await treeOf(fs, dir), wanted));
      }),
    );
  });
}
