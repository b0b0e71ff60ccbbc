// `npm test [-- FILE...]` runs each test file as a program of its own, and reads the TAP that it prints. tap's runner
// is not used, because its loaders add seconds to each file.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import { text } from 'node:stream/consumers';
import { NEEDED_TO_TEST, ROOT, setUp } from './setup.js';

const TIMEOUT_SECONDS = 600;
/** One more than there are processors, because tests spend time waiting for leases and emulated devices. */
const CONCURRENT_FILES = Math.min(8, availableParallelism() + 1);
/** These folders start first, in this order, so that no slow file is left to run alone at the end. */
const SLOW_FOLDERS = ['test/e2e/recovery/', 'test/fixtures/', 'test/client-fuse/', 'test/e2e/', 'test/mds/'];
/** These tests run their servers with the V8 flags of production. The others save processor time without them. */
const WITH_TUNED_V8 = ['test/client-fuse/random.test.js', 'test/tools/bench/'];
const SKIPPED = / # (SKIP|TODO)/;

const counts = { passed: 0, failed: 0, skipped: 0 };

/**
 * Prints one line for a file that passes, and one for each test that it skips. A file that fails is printed whole.
 * @param {string} file
 */
async function runFile(file) {
  const startMs = performance.now();
  const child = spawn(process.execPath, [file], {
    cwd: ROOT,
    stdio: ['ignore', 'pipe', 'inherit'],
    env: {
      TAP_TIMEOUT: String(TIMEOUT_SECONDS),
      MOTLEY_V8_DEFAULTS: WITH_TUNED_V8.some((path) => file.includes(path)) ? undefined : '1',
      ...process.env,
      // Node 20 parses extra certificates at the start of every process, and the tests start thousands.
      NODE_EXTRA_CA_CERTS: undefined,
    },
  });
  const [output, [status]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  const results = output.split('\n').filter((line) => /^ *(not )?ok\b/.test(line));
  const failures = results.filter((line) => /^ *not /.test(line)).length;
  const skips = results.filter((line) => SKIPPED.test(line));
  const passed = status === 0 && failures === 0 && results.length > 0;
  counts.passed += results.length - failures - skips.length;
  // A file that crashes or prints no result counts as one failure.
  if (!passed) counts.failed += Math.max(1, failures);
  counts.skipped += skips.length;
  const verdict = `${passed ? 'ok' : 'not ok'} ${file} (${((performance.now() - startMs) / 1000).toFixed(1)} s)`;
  console.log([...(passed ? skips : [output]), verdict].join('\n'));
}

function listTestFilesSlowestFirst() {
  const files = readdirSync(join(ROOT, 'test'), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.test.js'))
    .map((file) => `test/${file}`)
    .sort();
  const slow = SLOW_FOLDERS.flatMap((folder) => files.filter((file) => file.startsWith(folder)));
  return [...new Set([...slow, ...files])];
}

setUp(NEEDED_TO_TEST);
const given = process.argv.slice(2).map((file) => resolve(process.env.INIT_CWD ?? '.', file));
const queue = given.length > 0 ? given : listTestFilesSlowestFirst();

async function runQueuedFiles() {
  for (let file = queue.shift(); file !== undefined; file = queue.shift()) await runFile(file);
}

await Promise.all(Array.from({ length: CONCURRENT_FILES }, runQueuedFiles));
console.log(`${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped`);
// CI installs everything that the tests need, so a skipped test is a failure there.
const skippedInCi = Boolean(process.env.CI) && counts.skipped > 0;
process.exitCode = counts.failed > 0 || counts.passed === 0 || skippedInCi ? 1 : 0;
