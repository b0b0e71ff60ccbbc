import { addToKey, largest, sum } from '../../../policy/numbers.js';
import { WorkloadRecorder, type WorkloadSummary } from '../../../policy/padp/summary.js';
import { openTrace, type Trace } from './read.js';
import { copyString, type Note, type TraceRequest } from './request.js';
import { countRequest, emptyTotals, requireRequests, type Totals } from './totals.js';

// These limits bound the memory. Files after the first DETAILED_FILES are recorded in less detail, and those after the
// first NAMED_FILES are all counted as one file, OTHER_FILES.
const DETAILED_FILES = 256;
const NAMED_FILES = 10_000;
const OTHER_FILES = '(other files)';
const DETAILED_RANKS = 4096;
const COARSE_RANKS = 16;

export interface TracedFile {
  name: string;
  /** The bytes read plus the bytes written. */
  bytes: number;
  summary: WorkloadSummary;
  bytesByRank: Map<number, number>;
  /** The times of the first and last request. They are -Infinity and Infinity if the trace has no times. */
  firstSeconds: number;
  lastSeconds: number;
}

export interface TraceSummary {
  format: Trace['format'];
  totals: Totals;
  notes: Note[];
  /** The files are sorted by `bytes`, largest first. */
  files: TracedFile[];
}

class FileTally {
  private readonly recorder: WorkloadRecorder;
  private readonly maxRanks: number;
  private readonly bytesByRank = new Map<number, number>();
  private firstSeconds = Infinity;
  private lastSeconds = -Infinity;

  constructor({ detailed }: { detailed: boolean }) {
    this.maxRanks = detailed ? DETAILED_RANKS : COARSE_RANKS;
    this.recorder = detailed ? new WorkloadRecorder() : new WorkloadRecorder(1, this.maxRanks);
  }

  add({ op, offset, length, rank, seconds }: TraceRequest, buffered: boolean): void {
    this.recorder.record(op, offset, length, rank, buffered);
    // Once the table is full, further ranks share entries.
    const entry = this.bytesByRank.size < this.maxRanks || this.bytesByRank.has(rank) ? rank : rank % this.maxRanks;
    addToKey(this.bytesByRank, entry, length);
    this.firstSeconds = Math.min(this.firstSeconds, seconds ?? -Infinity);
    this.lastSeconds = Math.max(this.lastSeconds, seconds ?? Infinity);
  }

  result(name: string): TracedFile {
    const { bytesByRank, firstSeconds, lastSeconds } = this;
    const bytes = sum(bytesByRank.values());
    return { name, bytes, summary: this.recorder.summary(), bytesByRank, firstSeconds, lastSeconds };
  }
}

/**
 * Estimates how many processes keep `files` busy, as the bytes of all ranks divided by those of the busiest rank. Ranks
 * that are nearly idle therefore hardly count.
 */
export function effectiveProcessCount(files: readonly TracedFile[]): number {
  const totals = new Map<number, number>();
  for (const { bytesByRank } of files) {
    for (const [rank, bytes] of bytesByRank) addToKey(totals, rank, bytes);
  }
  return sum(totals.values()) / largest(totals.values());
}

/** No trace format records O_DIRECT, so the caller says whether the requests were `buffered`. */
export async function summariseTrace(path: string, { buffered = true } = {}): Promise<TraceSummary> {
  const { format, batches, notes } = await openTrace(path);
  const totals = emptyTotals();
  const tallies = new Map<string, FileTally>();
  function tallyOf(file: string): FileTally {
    const name = tallies.size < NAMED_FILES || tallies.has(file) ? file : OTHER_FILES;
    if (name !== file) notes.add(`of files after the first ${NAMED_FILES}: planned together as ${OTHER_FILES}`);
    let tally = tallies.get(name);
    if (!tally) {
      tally = new FileTally({ detailed: tallies.size < DETAILED_FILES });
      tallies.set(copyString(name), tally);
    }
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
