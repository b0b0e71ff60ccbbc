// `npm start` starts a cluster of emulated HDDs and SSDs under .motley/, mounts it, and runs short benchmarks on it.
import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { ROOT, runMotley, runMotleyForJson, setUp } from './setup.js';

const dir = join(ROOT, '.motley/cluster');
const mount = join(ROOT, '.motley/mnt');

/** Measures small files through the mount, and prints their rates on one line. */
function showSmallFiles() {
  const processes = 4;
  const filesEach = 25;
  console.log(`\nSmall files (${processes * filesEach} of 4 KiB, ${processes} processes, one directory):`);
  const { results } = /** @type {{ results: { operation: string, meanPerSecond: number }[] }} */ (
    runMotleyForJson('bench', 'meta', '-d', mount, '-F', '-N', processes, '-n', filesEach, '-w', '4k', '-e', '4k')
  );
  const rates = Object.fromEntries(results.map((row) => [row.operation, Math.round(row.meanPerSecond)]));
  console.log(
    `${rates['File creation']} written, ${rates['File read']} read and ${rates['File removal']} deleted per second`,
  );
}

setUp();

// A cluster from an earlier `npm start` keeps the servers that it has.
const serverFlags = existsSync(join(dir, 'cluster.json')) ? [] : ['--mds', 2, '--hdd', 3, '--ssd', 1, '--emulate'];
runMotley('up', dir, '--mount', mount, '--detach', ...serverFlags);
console.log('\nWhat the probe finds by timing the devices:');
runMotley('probe', '--cluster', dir, '--seconds', 2);
console.log('\nEqual stripes against planned ones:');
runMotley('bench', 'layouts', mount, '--only', 'base');
showSmallFiles();

const shown = relative(process.env.INIT_CWD ?? '.', mount);
console.log(`
motleyfs is mounted at ${shown}. Try next:
  cp -a docs ${shown}/ && ls -l ${shown}/docs
  npx motley status
  npx motley layout get ${shown}
  npx motley bench io -o ${shown}/test -N 8 -b 16m -t 512k -w -r -R -e
  npx motley dashboard
"npm stop" unmounts it and stops the servers. The data stays in .motley/.`);
