// What the scripts in bench/ share.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { TestCluster, until } from '../../support/cluster.js';

const SCRIPT = `
  import { setTimeout as sleep } from 'node:timers/promises';
  import { withCluster } from '${new URL('../../../bench/common.js', import.meta.url)}';
  const work = async () => {
    for (let line = 0; line < 1200; line++) await sleep(100, process.stdout.write('working\\n'));
  };
  await withCluster(['--ssd', 1], work, process.argv[1]);
`;

for (const [event, status, moment, cause = (child) => child.kill(event)] of [
  ['SIGTERM', 143, 'working'],
  ['SIGHUP', 129, 'starting'],
  ['an error that nothing catches, as from a closed output,', 1, 'working', (child) => child.stdout.destroy()],
]) {
  t.test(`${event} while a script is ${moment} leaves no cluster behind`, async (t) => {
    const parent = mkdtempSync(join(tmpdir(), 'motley-scripts-'));
    const child = spawn(process.execPath, ['--input-type=module', '-e', SCRIPT, parent]);
    const errors = text(child.stderr);
    const ended = once(child, 'exit');
    const clusterDirs = () => readdirSync(parent).map((name) => join(parent, name, 'cluster'));
    t.teardown(async () => {
      child.kill('SIGKILL');
      for (const dir of clusterDirs()) await Object.assign(new TestCluster(parent), { dir }).destroy();
      rmSync(parent, { recursive: true });
    });
    await until(moment, () => (moment === 'working' ? child.stdout.read() : clusterDirs().some(existsSync)));
    cause(child);
    t.same(await ended, [status, null]);
    t.same(readdirSync(parent), []);
    t.match(await errors, status === 1 ? /EPIPE/ : /^$/);
  });
}
