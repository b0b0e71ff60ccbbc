// `npm start`: an emulated hybrid cluster under .motley/, mounted, and a short benchmark on it.
import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { motley, ROOT, setUp } from './setup.js';

const [dir, mount] = ['cluster', 'mnt'].map((name) => join(ROOT, '.motley', name));

setUp();

const shape = existsSync(join(dir, 'cluster.json')) ? [] : ['--mds', 2, '--hdd', 3, '--ssd', 1, '--emulate'];
motley('up', dir, '--mount', mount, '--detach', ...shape);
console.log('\nWhat the probe finds by timing the devices:');
motley('probe', '--cluster', dir, '--seconds', 2);
console.log('\nEqual stripes against planned ones:');
motley('bench', 'layouts', mount, '--only', 'base');

const shown = relative(process.env.INIT_CWD ?? '.', mount);
console.log(`
motleyfs is mounted at ${shown}. Try next:
  cp -a docs ${shown}/ && ls -l ${shown}/docs
  npx motley status
  npx motley layout get ${shown}
  npx motley bench io -o ${shown}/test -N 8 -b 16m -t 512k -w -r -R -e
  npx motley dashboard
"npm stop" unmounts it and stops the servers. The data stays in .motley/.`);
