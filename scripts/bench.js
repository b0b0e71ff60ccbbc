// `npm run bench [-- [PART...] [NAME=DIR...]]`: the figures of docs/performance.md. Each part is a script in bench/.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fail, ROOT, setUp, TO_RUN } from './setup.js';

const PARTS = ['peers', 'padp', 'planner', 'scaling', 'fairness', 'anu', 'million', 'healing', 'resources'];

const args = process.argv.slice(2);
const argumentsOf = {
  peers: args.filter((arg) => arg.includes('=')),
  planner: args.filter((arg) => /^(hdd|ssd):/.test(arg)),
};
const chosen = args.filter((arg) => !Object.values(argumentsOf).flat().includes(arg));
const unknown = chosen.find((part) => !PARTS.includes(part));
if (unknown)
  fail(`"${unknown}" is not a part of the benchmark; give some of ${PARTS.join(', ')}, or other mounts as NAME=DIR`);

/** SIGTERM goes on to the part, which unmounts and removes its cluster before it ends. */
async function runPart(part) {
  const child = spawn(process.execPath, [`bench/${part}.js`, ...(argumentsOf[part] ?? [])], {
    cwd: ROOT,
    stdio: 'inherit',
    env: { ...process.env, UV_THREADPOOL_SIZE: '64' },
  });
  const pass = (signal) => child.kill(signal);
  process.on('SIGTERM', pass);
  const [status] = await once(child, 'close');
  process.off('SIGTERM', pass);
  if (status !== 0) process.exit(status ?? 1);
}

setUp({ ...TO_RUN, fio: 'fio' });
for (const part of chosen.length > 0 ? chosen : PARTS) {
  if (part === 'fairness' && process.getuid() !== 0) console.log('\nSkipped fairness: it needs root.');
  else await runPart(part);
}
