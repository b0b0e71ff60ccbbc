// The results of copies are compared with a local disk in semantics.test.js. This counts the kernel's requests.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import t from 'tap';
import { sh, startCluster } from '../support/cluster.js';
import { MIB, noise } from '../support/data.js';
import { PYTHON, withPython } from './programs.js';

await t.test('copy_file_range of a large file takes no READ and no WRITE', withPython, async (t) => {
  const cluster = await startCluster(t, ['--ssd', 2]);
  const [{ metricsUrl }] = (await cluster.status()).mounts;
  const transfers = async () => (await (await fetch(metricsUrl)).text()).match(/^.*call="(read|write)".*$/gm);
  const [source, target] = ['source', 'target'].map((name) => join(cluster.mnt, name));
  const data = noise('copied', 5 * MIB + 1);
  await writeFile(source, data);
  const before = await transfers();
  t.match(before, [/call="write"/]);
  const program = `import os, sys
with open(sys.argv[1]) as source, open(sys.argv[2], 'w') as target:
    print(os.copy_file_range(source.fileno(), target.fileno(), 1 << 30))`;
  t.equal(await sh('exec "$@"', PYTHON, '-c', program, source, target), `${data.length}\n`);
  t.same(await transfers(), before);
  t.ok(data.equals(await readFile(target)));
});
