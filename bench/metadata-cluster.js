/** What the benchmarks of the metadata servers share. */
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { MOTLEY } from '../dist/tools/cluster/location.js';

export const motley = (...args) => promisify(execFile)(process.execPath, [MOTLEY, ...args.map(String)]);

/** The whole number at `process.argv[index]`, if one is given. */
export function countArgument(index, otherwise, min) {
  const count = Number(process.argv[index] ?? otherwise);
  if (Number.isInteger(count) && count >= min) return count;
  console.error(`"${process.argv[index]}" is not a whole number of at least ${min}`);
  process.exit(2);
}

/** Runs `work` on a new cluster with the flags of `motley up`, and removes that, also after Ctrl-C. */
export async function withCluster(flags, work) {
  const dir = mkdtempSync(join(tmpdir(), 'motley-bench-'));
  const interrupted = new Promise((resolve) => ['SIGINT', 'SIGTERM'].forEach((name) => process.once(name, resolve)));
  let signal;
  try {
    await motley('up', dir, '--detach', ...flags);
    signal = await Promise.race([interrupted, work(dir)]);
  } finally {
    await motley('down', dir, '--force').catch(() => {});
    rmSync(dir, { recursive: true, force: true });
  }
  if (signal) process.exit(1);
}
