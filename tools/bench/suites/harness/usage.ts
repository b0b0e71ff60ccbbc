import { readdirSync, readFileSync } from 'node:fs';
import { sum } from '../../../../policy/numbers.js';

export interface Usage {
  cpuSeconds: number;
  /** How often a thread has gone to sleep. */
  wakeUps: number;
}

/** What all the threads of these processes have used so far. */
export function usageOf(pids: readonly number[]): Usage {
  const threads = pids.flatMap((pid) => readdirSync(`/proc/${pid}/task`).map((id) => `/proc/${pid}/task/${id}`));
  const total = (file: string, pattern: RegExp): number =>
    sum(threads, (thread) => Number(pattern.exec(readFileSync(`${thread}/${file}`, 'utf8'))?.[1]));
  // The first field of schedstat is the thread's time on a processor, in nanoseconds.
  return {
    cpuSeconds: total('schedstat', /^(\d+)/) / 1e9,
    wakeUps: total('status', /^voluntary_ctxt_switches:\s*(\d+)/m),
  };
}
