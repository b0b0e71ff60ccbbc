// `npm stop`: ends what `npm start` has started.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { motley, ROOT } from './setup.js';

const dir = join(ROOT, '.motley/cluster');
if (existsSync(join(dir, 'cluster.json'))) motley('down', dir);
console.log('The cluster of "npm start" is stopped.');
