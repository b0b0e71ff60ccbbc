// The suites produce the figures of docs/performance.md. Each file in the folder above is one suite: a program that
// `npm run bench` (scripts/bench.js) runs, which starts its own temporary clusters and prints tables. This folder has
// what the suites share, and this file has the temporary cluster.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { findRunning, listRunning, sendSignal, waitForExit } from '../../../../daemons/process/processes.js';
import { required } from '../../../../policy/assert.js';
import { exitStatusFor, TERMINATING_SIGNALS } from './clean-up.js';
import { runProgram, type Argument } from './programs.js';

/** Where a cluster's directory can be made. */
export const IN_MEMORY = '/dev/shm';
export const ON_DISK = '/var/tmp';

const MOTLEY_BIN = fileURLToPath(new URL('../../../../../bin/motley.js', import.meta.url));
const EXIT_TIMEOUT_MS = 60_000;

/** The fields of `motley status --json` that the suites use. */
const statusSchema = z.object({
  servers: z.array(z.object({ id: z.string(), pid: z.number().nullable(), metricsUrl: z.string().nullable() })),
  mounts: z.array(z.object({ pid: z.number().nullable() })),
  supervisor: z.object({ pid: z.number() }).nullable(),
});

/** A real cluster in a temporary directory, driven through the `motley` command. */
export class TemporaryCluster {
  /** The temporary directory, which holds the cluster's directory and the mount points. */
  readonly root: string;
  readonly dir: string;
  /** The mount that `up` makes. */
  readonly mountPoint: string;

  constructor(parent: string) {
    this.root = mkdtempSync(join(parent, 'motley-'));
    this.dir = join(this.root, 'cluster');
    this.mountPoint = join(this.root, 'a');
  }

  /** Runs `motley ...args` on this cluster and returns its output. Rejects if the command fails. */
  run(...args: Argument[]): Promise<string> {
    return runProgram(process.execPath, [MOTLEY_BIN, ...args], { MOTLEY_CLUSTER: this.dir });
  }

  /** Runs `motley ...args --json`, and validates what it prints. */
  async runJson<T>(schema: z.ZodType<T>, ...args: Argument[]): Promise<T> {
    return schema.parse(JSON.parse(await this.run(...args, '--json')));
  }

  status(): Promise<z.infer<typeof statusSchema>> {
    return this.runJson(statusSchema, 'status');
  }

  /** Creates the cluster, or starts those of its processes that are not running. */
  async up(...flags: Argument[]): Promise<void> {
    await this.run('up', this.dir, '--detach', '--mount', this.mountPoint, ...flags);
  }

  /** Mounts the cluster once more, with the flags of `motley mount`, and returns the new mount point. */
  async mount(name: string, ...flags: Argument[]): Promise<string> {
    const path = join(this.root, name);
    await this.run('mount', path, '--detach', ...flags);
    return path;
  }

  /** Makes a directory on the first mount, with the flags of `motley layout set` if any, and returns its path. */
  async makeDirectory(name: string, ...layoutFlags: Argument[]): Promise<string> {
    const path = join(this.mountPoint, name);
    mkdirSync(path);
    if (layoutFlags.length > 0) await this.run('layout', 'set', path, ...layoutFlags);
    return path;
  }

  /** Signals a server or the supervisor, and waits until it has exited. */
  async kill(name: string, signal: NodeJS.Signals): Promise<void> {
    const record = required(findRunning(this.dir, name), `the process ${name}`);
    sendSignal(record, signal);
    if (!(await waitForExit(record, EXIT_TIMEOUT_MS))) throw new Error(`${name} is still running after ${signal}`);
  }

  /** Kills all of the cluster's processes, unmounts it, and deletes its files. */
  async destroy(): Promise<void> {
    // The supervisor may be starting a server as it is killed, so look again until no process is left.
    for (let names = listRunning(this.dir); names.length > 0; names = listRunning(this.dir)) {
      const records = names.map((name) => findRunning(this.dir, name)).filter((record) => record !== undefined);
      for (const record of records) sendSignal(record, 'SIGKILL');
      await Promise.all(records.map((record) => waitForExit(record, EXIT_TIMEOUT_MS)));
    }
    await this.run('down', this.dir, '--force').catch(() => {
      // This fails if `up` never got as far as creating the cluster. The directory must be deleted all the same.
    });
    rmSync(this.root, { recursive: true, force: true });
  }
}

/**
 * Runs `work` on a new cluster, made with the given flags of `motley up` under the directory `parent`. The cluster is
 * destroyed when the work ends, and also when a signal or an uncaught error ends this process.
 */
export async function withCluster<T>(
  flags: readonly Argument[],
  work: (cluster: TemporaryCluster) => Promise<T>,
  parent = IN_MEMORY,
): Promise<T> {
  const cluster = new TemporaryCluster(parent);
  let destroying: Promise<void> | undefined;
  const destroyOnce = (): Promise<void> => {
    // `motley up` must have ended first, or it would start servers after the others are killed.
    destroying ??= Promise.allSettled([starting]).then(() => cluster.destroy());
    return destroying;
  };
  const destroyAndExit = (status: number): void => {
    void destroyOnce().finally(() => process.exit(status));
  };
  const onSignal = (signal: NodeJS.Signals): void => destroyAndExit(exitStatusFor(signal));
  const onUncaughtError = (error: unknown): void => {
    // Errors that arise while the cluster is being destroyed are only consequences of that.
    if (!destroying) console.error(error);
    destroyAndExit(1);
  };
  for (const signal of TERMINATING_SIGNALS) process.once(signal, onSignal);
  process.on('uncaughtException', onUncaughtError);
  const starting = cluster.up(...flags);
  try {
    await starting;
    if (destroying) throw new Error('interrupted');
    return await work(cluster);
  } finally {
    await destroyOnce();
    for (const signal of TERMINATING_SIGNALS) process.off(signal, onSignal);
    process.off('uncaughtException', onUncaughtError);
  }
}
