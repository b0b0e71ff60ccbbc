import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { runCases, startTwoMounts, withPython } from './programs.js';

t.setTimeout(600_000);

await t.test('system calls', { ...withPython, timeout: 600_000 }, async (t) => {
  const { cluster, a, b } = await startTwoMounts(t);
  const local = join(cluster.root, 'local');
  mkdirSync(local);
  for (const program of ['one_mount', 'copies', 'locks']) {
    await t.test(`${program}, on a local disk`, withPython, (t) => runCases(t, program, local, local));
  }
  for (const program of ['one_mount', 'copies', 'locks', 'two_mounts']) {
    await t.test(program, withPython, (t) => runCases(t, program, a, b));
  }
});
