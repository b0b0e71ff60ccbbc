// The parent's side of a benchmark's processes, its ranks. rank.ts is the other end.
import { fork, type ChildProcess } from 'node:child_process';
import { at } from '../../policy/assert.js';
import { NO_PROGRESS, type Progress } from '../cli/progress.js';
import type { RankMessage, RankRequest } from './rank.js';

type Jobs = Record<string, (argument: never) => unknown>;

/** All ranks start a job together, and the job ends when all have finished it. Each job is therefore a barrier. */
export class RankGroup<J extends Jobs> {
  private readonly ranks: ChildProcess[] = [];
  private readonly exits: Promise<void>[] = [];
  private failure: Error | undefined;
  private onFailure: ((error: Error) => void) | undefined;
  private readonly onAbort = (): void => this.fail(new Error('interrupted'));

  private constructor(private readonly signal: AbortSignal | undefined) {
    signal?.addEventListener('abort', this.onAbort);
    if (signal?.aborted) this.onAbort();
  }

  /** Runs `work` with `size` processes of `script`. However the work ends, they have all exited when this returns. */
  static async with<J extends Jobs, T>(
    script: URL,
    size: number,
    signal: AbortSignal | undefined,
    work: (group: RankGroup<J>) => Promise<T>,
  ): Promise<T> {
    const group = new RankGroup<J>(signal);
    try {
      for (let rank = 0; rank < size && !group.failure; rank++) group.startRank(script, rank);
      // Each rank sends an empty result as soon as it is ready for jobs.
      await group.collectResults(NO_PROGRESS);
      return await work(group);
    } finally {
      signal?.removeEventListener('abort', group.onAbort);
      for (const child of group.ranks) child.kill('SIGKILL');
      await Promise.all(group.exits);
    }
  }

  /** Runs a job on every rank and returns the results by rank, or rejects with the first failure. Stops `progress`. */
  async run<Name extends keyof J & string>(
    job: Name,
    argumentOf: (rank: number) => Parameters<J[Name]>[0],
    progress = NO_PROGRESS,
  ): Promise<ReturnType<J[Name]>[]> {
    const results = this.collectResults(progress);
    if (!this.failure) {
      for (const [rank, child] of this.ranks.entries()) {
        const request: RankRequest = { job, argument: argumentOf(rank) };
        child.send(request, () => {
          // If sending fails, the process has ended, and the handler of its exit reports that.
        });
      }
    }
    return (await results.finally(() => progress.stop())) as ReturnType<J[Name]>[];
  }

  private startRank(script: URL, rank: number): void {
    const child = fork(script, { execArgv: [], stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
    this.ranks.push(child);
    child.on('error', (error) => this.fail(new Error(`cannot start process ${rank}: ${error.message}; lower -N`)));
    child.on('exit', (status, signal) => this.fail(new Error(`process ${rank} ended early (${signal ?? status})`)));
    // A process that could not be started has no pid, and will not report an exit.
    if (child.pid !== undefined) this.exits.push(new Promise((resolve) => child.on('exit', () => resolve())));
  }

  private fail(error: Error): void {
    this.failure ??= this.signal?.aborted ? new Error('interrupted') : error;
    this.onFailure?.(this.failure);
  }

  /** Waits for the next result of every rank, and meanwhile shows their total progress. */
  private collectResults(progress: Progress): Promise<unknown[]> {
    if (this.failure) return Promise.reject(this.failure);
    const doneByRank = this.ranks.map(() => 0);
    let done = 0;
    const resultOf = (child: ChildProcess, rank: number): Promise<unknown> =>
      new Promise((resolve) => {
        child.removeAllListeners('message').on('message', (message: RankMessage) => {
          if ('result' in message) return resolve(message.result);
          if ('error' in message) return this.fail(new Error(message.error));
          done += message.done - at(doneByRank, rank);
          doneByRank[rank] = message.done;
          if (!this.failure) progress.update(done);
        });
      });
    return new Promise((resolve, reject) => {
      this.onFailure = reject;
      Promise.all(this.ranks.map(resultOf)).then(resolve, reject);
    });
  }
}

/** A start and an end on the ranks' common clock. */
export type TimeInterval = [startSeconds: number, endSeconds: number];

/** The time from the first start to the last end, which is how IOR and mdtest time a phase. */
export function overallSeconds(intervals: readonly TimeInterval[]): number {
  return Math.max(...intervals.map(([, end]) => end)) - Math.min(...intervals.map(([start]) => start));
}
