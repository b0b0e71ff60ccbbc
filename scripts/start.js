// `npm start` starts a cluster of emulated HDDs and SSDs under .motley/, mounts it, and runs a short benchmark on it.
import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { ROOT, runMotley, setUp } from './setup.js';

const dir = join(ROOT, '.motley/cluster');
const mount = join(ROOT, '.motley/mnt');

setUp();

// A cluster from an earlier `npm start` keeps the servers that it has.
const serverFlags = existsSync(join(dir, 'cluster.json')) ? [] : ['--mds', 2, '--hdd', 3, '--ssd', 1, '--emulate'];
runMotley('up', dir, '--mount', mount, '--detach', ...serverFlags);
console.log('\nWhat the probe finds by timing the devices:');
runMotley('probe', '--cluster', dir, '--seconds', 2);
console.log('\nEqual stripes against planned ones:');
runMotley('bench', 'layouts', mount, '--only', 'base');

const shown = relative(process.env.INIT_CWD ?? '.', mount);
console.log(`
motleyfs is mounted at ${shown}. Try next:
  cp -a docs ${shown}/ && ls -l ${shown}/docs
  npx motley status
  npx motley layout get ${shown}
  npx motley bench io -o ${shown}/test -N 8 -b 16m -t 512k -w -r -R -e
  npx motley dashboard
"npm stop" unmounts it and stops the servers. The data stays in .motley/.`);
