// `npm stop` unmounts and stops the cluster that `npm start` has started.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, runMotley } from './setup.js';

const dir = join(ROOT, '.motley/cluster');
if (existsSync(join(dir, 'cluster.json'))) runMotley('down', dir);
console.log('The cluster of "npm start" is stopped.');
