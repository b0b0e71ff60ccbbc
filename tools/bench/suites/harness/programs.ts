// Runs other programs for the suites, such as `motley`, tar and fio.
import { execFile } from 'node:child_process';
import { z } from 'zod';
import { at } from '../../../../policy/assert.js';

const TIMEOUT_MS = 120_000;
const MAX_OUTPUT_BYTES = 64 << 20;

export type Argument = string | number;

/** Returns the program's standard output. Rejects if it fails or exceeds the timeout. `env` is added to our own. */
export function runProgram(program: string, args: readonly Argument[], env: NodeJS.ProcessEnv = {}): Promise<string> {
  const options = {
    env: { ...process.env, ...env },
    timeout: TIMEOUT_MS,
    killSignal: 'SIGKILL',
    maxBuffer: MAX_OUTPUT_BYTES,
  } as const;
  return new Promise((resolve, reject) => {
    execFile(program, args.map(String), options, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      const command = [program, ...args].join(' ');
      const timedOut = error.killed && error.code === null;
      const failure = timedOut ? `took over ${TIMEOUT_MS / 1000} s` : `ended with ${error.code ?? error.signal}`;
      reject(new Error(`${command} ${failure}: ${stderr || stdout}`));
    });
  });
}

/** A job's options, under fio's names. */
export type FioJob = Record<string, Argument>;

/** Reads and writes together, over all processes of a job. */
export interface FioRates {
  bytes: number;
  operations: number;
  bytesPerSecond: number;
  operationsPerSecond: number;
}

const fioDirection = z.object({ io_bytes: z.number(), total_ios: z.number(), bw_bytes: z.number(), iops: z.number() });
const fioReport = z.object({ jobs: z.array(z.object({ read: fioDirection, write: fioDirection })) });

/** Runs the jobs at the same time, and returns their rates in the same order. */
export async function runFioJobs(jobs: readonly FioJob[]): Promise<FioRates[]> {
  const args = jobs.flatMap((job, index) => {
    // In a reporting group of its own, a job gets one result however many processes it has.
    const options = { name: `job${index}`, new_group: 1, group_reporting: 1, fallocate: 'none', ...job };
    return Object.entries(options).map(([key, value]) => `--${key}=${value}`);
  });
  const output = await runProgram('fio', ['--output-format=json', ...args]);
  // fio may print notes before the JSON.
  const report = fioReport.parse(JSON.parse(output.slice(output.indexOf('{'))));
  return report.jobs.map(({ read, write }) => ({
    bytes: read.io_bytes + write.io_bytes,
    operations: read.total_ios + write.total_ios,
    bytesPerSecond: read.bw_bytes + write.bw_bytes,
    operationsPerSecond: read.iops + write.iops,
  }));
}

export async function runFio(job: FioJob): Promise<FioRates> {
  return at(await runFioJobs([job]), 0);
}
