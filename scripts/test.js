// `npm test [-- FILE...]`
import { spawn } from 'node:child_process';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { ROOT, setUp, TO_TEST } from './setup.js';

setUp(TO_TEST);
const tap = spawn(join(ROOT, 'node_modules/.bin/tap'), ['--reporter=tap', ...process.argv.slice(2)], {
  cwd: ROOT,
  stdio: ['ignore', 'pipe', 'inherit'],
});
const closed = new Promise((resolve) => tap.on('close', resolve));

// A file that passes takes one line; one that fails or skips something is shown whole.
const counts = { passed: 0, failed: 0, skipped: 0 };
let lines = [];
for await (const line of createInterface(tap.stdout)) {
  lines.push(line);
  const [, indent, not] = /^( *)(not )?ok\b/.exec(line) ?? [];
  if (indent === undefined) continue;
  counts[not ? 'failed' : / # (SKIP|TODO)/.test(line) ? 'skipped' : 'passed']++;
  if (indent !== '') continue;
  console.log((not ? lines : [...lines.slice(0, -1).filter((each) => / # (SKIP|TODO)/.test(each)), line]).join('\n'));
  lines = [];
}
const status = await closed;
if (status !== 0) console.log(lines.join('\n'));
console.log(`${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped`);
process.exitCode = status !== 0 || counts.passed === 0 || (process.env.CI && counts.skipped > 0) ? 1 : 0;
