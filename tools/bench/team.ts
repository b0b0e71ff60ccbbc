import { fork, type ChildProcess } from 'node:child_process';
import { NO_PROGRESS, type Progress } from '../cli/progress.js';
import type { RankMessage, RankRequest } from './rank.js';

export const MAX_PROCESSES = 512;

type Jobs = Record<string, (argument: never) => unknown>;

/** The processes of a benchmark. All start a job together and it ends when all have, so each job is a barrier. */
export class Team<J extends Jobs> {
  private readonly ranks: ChildProcess[] = [];
  private readonly exits: Promise<void>[] = [];
  private failure: Error | undefined;
  private onFailure: ((error: Error) => void) | undefined;
  private readonly onAbort = (): void => this.fail(new Error('interrupted'));

  private constructor(private readonly signal: AbortSignal | undefined) {
    signal?.addEventListener('abort', this.onAbort);
    if (signal?.aborted) this.onAbort();
  }

  /** Runs `work` with `size` processes of `script`. However it ends, they are gone when it does. */
  static async with<J extends Jobs, T>(
    script: URL,
    size: number,
    signal: AbortSignal | undefined,
    work: (team: Team<J>) => Promise<T>,
  ): Promise<T> {
    const team = new Team<J>(signal);
    try {
      for (let rank = 0; rank < size && !team.failure; rank++) team.startRank(script, rank);
      await team.collect(NO_PROGRESS);
      return await work(team);
    } finally {
      signal?.removeEventListener('abort', team.onAbort);
      for (const child of team.ranks) child.kill('SIGKILL');
      await Promise.all(team.exits);
    }
  }

  /** Gives the results by rank, or the first failure. It stops `progress`. */
  async run<Name extends keyof J & string>(
    job: Name,
    argumentOf: (rank: number) => Parameters<J[Name]>[0],
    progress = NO_PROGRESS,
  ): Promise<ReturnType<J[Name]>[]> {
    const results = this.collect(progress);
    // A process that cannot be reached is reported by its exit.
    const send = (child: ChildProcess, request: RankRequest): boolean => child.send(request, () => undefined);
    if (!this.failure) this.ranks.forEach((child, rank) => send(child, { job, argument: argumentOf(rank) }));
    return (await results.finally(() => progress.stop())) as ReturnType<J[Name]>[];
  }

  private startRank(script: URL, rank: number): void {
    const child = fork(script, { execArgv: [], stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
    this.ranks.push(child);
    child.on('error', (error) => this.fail(new Error(`cannot start process ${rank}: ${error.message}; lower -N`)));
    child.on('exit', (status, signal) => this.fail(new Error(`process ${rank} ended early (${signal ?? status})`)));
    if (child.pid !== undefined) this.exits.push(new Promise((resolve) => child.on('exit', () => resolve())));
  }

  private fail(error: Error): void {
    this.failure ??= this.signal?.aborted ? new Error('interrupted') : error;
    this.onFailure?.(this.failure);
  }

  private collect(progress: Progress): Promise<unknown[]> {
    if (this.failure) return Promise.reject(this.failure);
    const doneBy = this.ranks.map(() => 0);
    let done = 0;
    const resultOf = (child: ChildProcess, rank: number): Promise<unknown> =>
      new Promise((resolve) => {
        child.removeAllListeners('message').on('message', (message: RankMessage) => {
          if ('result' in message) return resolve(message.result);
          if ('error' in message) return this.fail(new Error(message.error));
          done += message.done - (doneBy[rank] ?? 0);
          doneBy[rank] = message.done;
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

/** From the first start to the last end, as IOR and mdtest reckon. */
export function overallSeconds(spans: readonly TimeInterval[]): number {
  return Math.max(...spans.map(([, end]) => end)) - Math.min(...spans.map(([start]) => start));
}
