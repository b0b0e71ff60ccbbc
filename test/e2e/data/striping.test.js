import { mkdir, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { applyLayout } from '../../../dist/tools/admin/layout/apply.js';
import { startCluster } from '../../support/cluster.js';
import { dice, KIB, MIB, noise, objectsOf, readUncached, withFile } from '../../support/data.js';

const SERVERS = ['hdd0', 'hdd1', 'hdd2', 'ssd0'];
const cluster = await startCluster(t, ['--hdd', 3, '--ssd', 1]);

function randomLayout(roll) {
  let start = 0;
  return Array.from({ length: 1 + roll(3) }, (_, index) => {
    if (index > 0) start += 4 * KIB * (1 + roll(300));
    const stripes = Array.from({ length: 1 + roll(5) }, () => ({
      server: SERVERS[roll(4)],
      bytes: 4 * KIB * (1 + roll([3, 40, 700][roll(3)])),
    }));
    return { start, stripes };
  });
}

t.test('random writes, truncations and reads on random layouts match a buffer', async (t) => {
  for (let seed = 0; seed < 12; seed++) {
    const roll = dice(seed);
    const dir = join(cluster.mnt, `random${seed}`);
    await mkdir(dir);
    await applyLayout(dir, randomLayout(roll), 'a test');
    if (seed % 3 === 0) await cluster.run('layout', 'set', dir, '--copies', 2);
    let model = Buffer.alloc(0);
    const wrong = [];
    await withFile(join(dir, 'file'), 'w+', async (file) => {
      for (let step = 0; step < 120; step++) {
        const offset = roll(6 * MIB);
        const length = 1 + roll([50, 9000, 300 * KIB, 3 * MIB][roll(4)]);
        const choice = roll(10);
        if (choice < 5) {
          const data = noise(`${seed}/${step}`, length);
          await file.write(data, 0, length, offset);
          model = Buffer.concat([model], Math.max(model.length, offset + length));
          data.copy(model, offset);
        } else if (choice < 6) {
          await file.truncate(offset);
          model = Buffer.concat([model], offset);
        } else {
          const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, offset);
          if (!buffer.subarray(0, bytesRead).equals(model.subarray(offset, offset + length))) wrong.push(step);
        }
      }
    });
    t.same(wrong, [], `seed ${seed}: every read`);
    t.ok((await readUncached(join(dir, 'file'))).equals(model), `seed ${seed}: the whole file`);
  }
  t.match(await cluster.attempt('fsck'), { status: 0 });
});

t.test('each server stores the share that the layout gives it', async (t) => {
  const dir = join(cluster.mnt, 'shares');
  await mkdir(join(dir, 'below'), { recursive: true });
  await cluster.run('layout', 'set', dir, '--stripes', 'hdd=8k,ssd=120k,hdd2=0');
  const path = join(dir, 'below/file');
  await withFile(path, 'w', (file) => file.writeFile(noise(1, 100 * 136 * KIB)));
  const stripes = [
    ['hdd0', 8],
    ['hdd1', 8],
    ['ssd0', 120],
  ].map(([server, kib]) => ({ server, bytes: kib * KIB }));
  t.same((await cluster.json('layout', 'get', path)).regions, [{ start: 0, stripes }]);
  for (const { server, bytes } of stripes) {
    const { size } = await stat(objectsOf(cluster, path, server)[0]);
    t.ok(size > 100 * bytes && size < 101 * bytes, `${server} has its stripes and their checksums`);
  }
  t.same(objectsOf(cluster, path, 'hdd2'), []);
  t.match(await cluster.attempt('layout', 'set', path, '--equal', '64k'), {
    status: 1,
    stderr: /has data.*layout migrate/,
  });
});

t.test('a short file touches one server, and an empty one takes a new layout', async (t) => {
  const path = join(cluster.mnt, 'small');
  await withFile(path, 'w', (file) => file.writeFile('x'.repeat(65 * KIB)));
  t.equal(objectsOf(cluster, path, ...SERVERS).length, 1);
  await writeFile(path, '');
  await cluster.run('layout', 'set', path, '--equal', '12k');
  t.same(
    (await cluster.json('layout', 'get', path)).regions[0].stripes,
    SERVERS.map((server) => ({ server, bytes: 12 * KIB })),
  );
});

t.test('wrong layouts and paths give an error message of one line', async (t) => {
  const cases = [
    [2, /multiple of 4k/, cluster.mnt, '--equal', '5000'],
    [2, /neither hdd, ssd nor/, cluster.mnt, '--stripes', 'tape=4k'],
    [2, /at least one server/, cluster.mnt, '--stripes', 'hdd=0,ssd=0'],
    [2, /cannot be used with/, cluster.mnt, '--equal', '4k', '--auto'],
    [2, /no layout is given/, cluster.mnt],
    [1, /not on a motleyfs mount/, cluster.root, '--equal', '4k'],
    [1, /cannot find/, join(cluster.mnt, 'absent'), '--equal', '4k'],
  ];
  for (const [status, cause, ...args] of cases) {
    const result = await cluster.attempt('layout', 'set', ...args);
    t.match(result, { status, stderr: cause });
    t.match(result.stderr, /^motley: .*\n$/);
  }
});
