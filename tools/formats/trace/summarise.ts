import { addToKey, largest, sum } from '../../../policy/numbers.js';
import { WorkloadRecorder, type WorkloadSummary } from '../../../policy/padp/summary.js';
import { openTrace, type Trace } from './read.js';
import { copyString, type Note, type TraceRequest } from './request.js';
import { countRequest, emptyTotals, requireRequests, type Totals } from './totals.js';

/** Memory stays bounded: later files are followed in less detail, and the last ones as one. */
const DETAILED_FILES = 256;
const NAMED_FILES = 10_000;
const OTHER_FILES = '(other files)';

export interface TracedFile {
  name: string;
  /** Read and written. */
  bytes: number;
  summary: WorkloadSummary;
  bytesByRank: Map<number, number>;
  /** Unbounded if the trace has no times. */
  firstSeconds: number;
  lastSeconds: number;
}

export interface TraceSummary {
  format: Trace['format'];
  totals: Totals;
  notes: Note[];
  /** Most bytes first. */
  files: TracedFile[];
}

class FileTally {
  private readonly recorder: WorkloadRecorder;
  private readonly maxRanks: number;
  private readonly bytesByRank = new Map<number, number>();
  private firstSeconds = Infinity;
  private lastSeconds = -Infinity;

  constructor(detailed: boolean) {
    this.maxRanks = detailed ? 4096 : 16;
    this.recorder = detailed ? new WorkloadRecorder() : new WorkloadRecorder(1, this.maxRanks);
  }

  add({ op, offset, length, rank, seconds }: TraceRequest, buffered: boolean): void {
    this.recorder.record(op, offset, length, rank, buffered);
    const slot = this.bytesByRank.size < this.maxRanks || this.bytesByRank.has(rank) ? rank : rank % this.maxRanks;
    addToKey(this.bytesByRank, slot, length);
    this.firstSeconds = Math.min(this.firstSeconds, seconds ?? -Infinity);
    this.lastSeconds = Math.max(this.lastSeconds, seconds ?? Infinity);
  }

  result(name: string): TracedFile {
    const { bytesByRank, firstSeconds, lastSeconds } = this;
    const bytes = sum(bytesByRank.values());
    return { name, bytes, summary: this.recorder.summary(), bytesByRank, firstSeconds, lastSeconds };
  }
}

/** How many processes keep `files` busy: all bytes over those of the busiest rank, so idle ranks do not count. */
export function effectiveProcessCount(files: readonly TracedFile[]): number {
  const totals = new Map<number, number>();
  for (const { bytesByRank } of files) {
    for (const [rank, bytes] of bytesByRank) addToKey(totals, rank, bytes);
  }
  return sum(totals.values()) / largest(totals.values());
}

/** No trace format records O_DIRECT, so the caller says whether the requests were `buffered`. */
export async function summariseTrace(path: string, buffered = true): Promise<TraceSummary> {
  const { format, batches, notes } = await openTrace(path);
  const totals = emptyTotals();
  const tallies = new Map<string, FileTally>();
  function tallyOf(file: string): FileTally {
    const name = tallies.size < NAMED_FILES || tallies.has(file) ? file : OTHER_FILES;
    if (name !== file) notes.add(`of files after the first ${NAMED_FILES}: planned together as ${OTHER_FILES}`);
    let tally = tallies.get(name);
    if (!tally) tallies.set(copyString(name), (tally = new FileTally(tallies.size < DETAILED_FILES)));
    return tally;
  }
  for await (const batch of batches) {
    for (const request of batch) {
      tallyOf(request.file).add(request, buffered);
      countRequest(totals, request);
    }
  }
  requireRequests(path, format, totals);
  const files = [...tallies].map(([name, tally]) => tally.result(name)).sort((a, b) => b.bytes - a.bytes);
  return { format, totals, notes: notes.list(), files };
}
