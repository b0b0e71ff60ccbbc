// What the scripts in bench/ share.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { TestCluster, until } from '../../support/cluster.js';

const SCRIPT = `
  import { setTimeout as sleep } from 'node:timers/promises';
  import { withCluster } from '${new URL('../../../bench/common.js', import.meta.url)}';
  await withCluster(['--ssd', 1], () => (console.log('working'), sleep(120_000)), process.argv[1]);
`;

for (const [signal, status, moment] of [
  ['SIGTERM', 143, 'working'],
  ['SIGHUP', 129, 'starting'],
]) {
  t.test(`${signal} while a script is ${moment} leaves no cluster behind`, async (t) => {
    const parent = mkdtempSync(join(tmpdir(), 'motley-scripts-'));
    const child = spawn(process.execPath, ['--input-type=module', '-e', SCRIPT, parent], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const ended = once(child, 'exit');
    const clusterDirs = () => readdirSync(parent).map((name) => join(parent, name, 'cluster'));
    t.teardown(async () => {
      child.kill('SIGKILL');
      for (const dir of clusterDirs()) await Object.assign(new TestCluster(parent), { dir }).destroy();
      rmSync(parent, { recursive: true });
    });
    await until(moment, () => (moment === 'working' ? child.stdout.read() : clusterDirs().some(existsSync)));
    child.kill(signal);
    t.same(await ended, [status, null]);
    t.same(readdirSync(parent), []);
  });
}
