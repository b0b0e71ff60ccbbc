// `npm test [-- FILE...]`. Each file is a tap program. tap's own runner is not used: its loaders add seconds to each.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { ROOT, setUp, TO_TEST } from './setup.js';

const TIMEOUT_SECONDS = 600;
/** Tests also wait, for leases and emulated devices. */
const AT_ONCE = Math.min(8, availableParallelism() + 1);
const SKIPPED = / # (SKIP|TODO)/;

const counts = { passed: 0, failed: 0, skipped: 0 };

/** A file that passes takes one line, and one for each test that it skips. One that fails is shown whole. */
async function runFile(file) {
  const startMs = performance.now();
  const child = spawn(process.execPath, [file], {
    cwd: ROOT,
    stdio: ['ignore', 'pipe', 'inherit'],
    // Node 20 parses extra certificates at the start of every process, and the tests start thousands.
    env: { TAP_TIMEOUT: TIMEOUT_SECONDS, ...process.env, NODE_EXTRA_CA_CERTS: undefined },
  });
  const [output, [status]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  const points = output.split('\n').filter((line) => /^ *(not )?ok\b/.test(line));
  const failures = points.filter((line) => /^ *not /.test(line)).length;
  const skips = points.filter((line) => SKIPPED.test(line));
  const passed = status === 0 && failures === 0 && points.length > 0;
  counts.passed += points.length - failures - skips.length;
  counts.failed += passed ? 0 : Math.max(1, failures);
  counts.skipped += skips.length;
  const verdict = `${passed ? 'ok' : 'not ok'} ${file} (${((performance.now() - startMs) / 1000).toFixed(1)} s)`;
  console.log([...(passed ? skips : [output]), verdict].join('\n'));
}

setUp(TO_TEST);
const given = process.argv.slice(2).map((file) => resolve(process.env.INIT_CWD ?? '.', file));
const all = readdirSync(join(ROOT, 'test'), { recursive: true }).filter((file) => file.endsWith('.test.js'));
const waiting = given.length > 0 ? given : all.sort().map((file) => `test/${file}`);
await Promise.all(
  Array.from({ length: AT_ONCE }, async () => {
    while (waiting.length > 0) await runFile(waiting.shift());
  }),
);
console.log(`${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped`);
process.exitCode = counts.failed > 0 || counts.passed === 0 || (process.env.CI && counts.skipped > 0) ? 1 : 0;
