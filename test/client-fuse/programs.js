// Runs the Python programs in programs/, which make the system calls that Node cannot.
import { spawnSync } from 'node:child_process';
import { chmodSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { shell, startCluster } from '../support/cluster.js';
import { asRoot, needs } from '../support/needs.js';

/** The path of the interpreter itself, because a version manager's wrapper is slow to start. */
export const PYTHON = spawnSync('python3', ['-c', 'import sys; print(sys.executable)']).stdout?.toString().trim();

export const programPath = (name) => fileURLToPath(new URL(`programs/${name}.py`, import.meta.url));

export const withPython = { ...needs('python3', PYTHON), timeout: 280_000 };

/** Starts a cluster with three metadata servers, and mounts it at `a` and `b`. */
export async function startTwoMounts(t, upFlags = [], mountFlags = []) {
  const cluster = await startCluster(t, ['--mds', 3, '--hdd', 1, '--ssd', 2, ...upFlags]);
  chmodSync(cluster.root, 0o755);
  return { cluster, a: cluster.mnt, b: await cluster.mount('b', ...mountFlags) };
}

/** Runs each `case_` function of a program as a test, in a new directory that both `a` and `b` show. */
export async function runCases(t, program, a, b, only = /./) {
  const path = programPath(program);
  for (const [, name] of readFileSync(path, 'utf8').matchAll(/^def (case_\w+)/gm)) {
    if (!only.test(name)) continue;
    const title = name.replace(/^case_(root_)?/, '').replaceAll('_', ' ');
    await t.test(title, name.startsWith('case_root_') ? asRoot : {}, async (t) => {
      mkdirSync(join(a, name));
      chmodSync(join(a, name), 0o777);
      const { status, stderr } = await shell('exec "$@"', PYTHON, '-B', path, name, join(a, name), join(b, name));
      t.same({ status, stderr }, { status: 0, stderr: '' });
    });
  }
}
