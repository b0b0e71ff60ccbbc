import type { Access, Operation } from '../costs.js';
import { groupBy, sum } from '../numbers.js';
import type { Workload } from './workload.js';

const MAX_ZONES = 16;
const MIN_ZONE_BYTES = 1 << 20;
const MAX_SIZE_CLASS = 31;
const MAX_STREAMS = 4096;
/** Zones × operations × kinds of access × buffered or not × size classes. */
export const MAX_SUMMARY_CELLS = MAX_ZONES * 8 * (MAX_SIZE_CLASS + 1);

/** Requests of one kind, within a factor of two in size, that start in one zone. */
export interface Cell {
  zone: number;
  op: Operation;
  access: Access;
  buffered: boolean;
  count: number;
  bytes: number;
  /** How many of them start at a multiple of their size. */
  aligned: number;
}

/** Plain JSON of bounded size. */
export interface WorkloadSummary {
  /** A power of two, which doubles as the file grows. */
  zoneBytes: number;
  endBytes: number;
  /** The mean number of streams at work together. */
  processes: number;
  cells: Cell[];
}

function keyOf(zone: number, op: Operation, access: Access, buffered: boolean, requestBytes: number): number {
  const sizeClass = 32 - Math.clz32(Math.min(2 ** MAX_SIZE_CLASS, Math.round(requestBytes)) - 1);
  return (zone << 8) | (sizeClass << 3) | (op === 'read' ? 4 : 0) | (access === 'random' ? 2 : 0) | (buffered ? 1 : 0);
}

/** Adds copies of `cells` to `into`, whose zones are `widening` times as wide. */
function pour(into: Map<number, Cell>, cells: Iterable<Cell>, widening: number): Map<number, Cell> {
  for (const cell of cells) {
    const zone = Math.floor(cell.zone / widening);
    const key = keyOf(zone, cell.op, cell.access, cell.buffered, cell.bytes / cell.count);
    const { count = 0, bytes = 0, aligned = 0 } = into.get(key) ?? {};
    const totals = { count: count + cell.count, bytes: bytes + cell.bytes, aligned: aligned + cell.aligned };
    into.set(key, { ...cell, zone, ...totals });
  }
  return into;
}

/** Summarises requests in constant time and bounded memory. */
export class WorkloadRecorder {
  private cells = new Map<number, Cell>();
  private zoneBytes = MIN_ZONE_BYTES;
  private endBytes = 0;
  /** Where each stream's next read and write would continue it, and the number of its last request. */
  private readonly streams = new Map<number, { read: number; write: number; last: number }>();
  private requests = 0;
  private gaps = 0;
  private gapTotal = 0;

  /** Lower limits make a recorder smaller, for those who keep thousands. */
  constructor(
    private readonly maxZones = MAX_ZONES,
    private readonly maxStreams = MAX_STREAMS,
  ) {}

  /** `stream` tells apart those who read or write at the same time: an open file, a process or a rank. */
  record(op: Operation, offset: number, length: number, stream = 0, buffered = true): void {
    if (length <= 0) return;
    this.endBytes = Math.max(this.endBytes, offset + length);
    while (this.endBytes > this.zoneBytes * Math.min(MAX_ZONES, this.maxZones)) {
      this.zoneBytes *= 2;
      this.cells = pour(new Map(), this.cells.values(), 2);
    }
    const access = this.follow(stream, op, offset, length);
    const zone = Math.floor(offset / this.zoneBytes);
    const key = keyOf(zone, op, access, buffered, length);
    let cell = this.cells.get(key);
    if (!cell) this.cells.set(key, (cell = { zone, op, access, buffered, count: 0, bytes: 0, aligned: 0 }));
    cell.count++;
    cell.bytes += length;
    if (offset % length === 0) cell.aligned++;
  }

  summary(): WorkloadSummary {
    const cells = [...this.cells.values()].map((cell) => ({ ...cell }));
    const processes = Math.max(1, Math.min(this.streams.size, this.gaps && this.gapTotal / this.gaps));
    return { zoneBytes: this.zoneBytes, endBytes: this.endBytes, processes, cells };
  }

  /** With p streams at work, a stream's requests are p apart on average; streams that take turns count as one. */
  private follow(stream: number, op: Operation, offset: number, length: number): Access {
    let state = this.streams.get(stream);
    this.requests++;
    if (state) {
      this.gaps++;
      this.gapTotal += Math.min(MAX_STREAMS, this.requests - state.last);
    } else {
      if (this.streams.size >= this.maxStreams) this.forgetIdleStreams();
      this.streams.set(stream, (state = { read: 0, write: 0, last: 0 }));
    }
    const access = state[op] === offset ? 'sequential' : 'random';
    state[op] = offset + length;
    state.last = this.requests;
    return access;
  }

  private forgetIdleStreams(): void {
    for (const [stream, { last }] of this.streams) {
      if (this.requests - last > this.maxStreams / 2) this.streams.delete(stream);
    }
  }
}

/** Summaries of one period from different clients are `concurrent`, and their processes add up. */
export function mergeSummaries(
  summaries: readonly WorkloadSummary[],
  timing: 'successive' | 'concurrent' = 'successive',
): WorkloadSummary {
  const merged = { zoneBytes: MIN_ZONE_BYTES, endBytes: 0 };
  for (const { zoneBytes, endBytes } of summaries) {
    merged.zoneBytes = Math.max(merged.zoneBytes, zoneBytes);
    merged.endBytes = Math.max(merged.endBytes, endBytes);
  }
  const cells = new Map<number, Cell>();
  for (const summary of summaries) pour(cells, summary.cells, merged.zoneBytes / summary.zoneBytes);
  const weight = (summary: WorkloadSummary): number => sum(summary.cells, ({ bytes }) => bytes);
  const processes =
    timing === 'concurrent'
      ? sum(summaries, (summary) => (summary.cells.length > 0 ? summary.processes : 0))
      : sum(summaries, (summary) => summary.processes * weight(summary)) / sum(summaries, weight);
  return { ...merged, processes: processes || 1, cells: [...cells.values()] };
}

/** Lets the past count for less. What has shrunk below a hundredth of a request is forgotten. */
export function decaySummary(summary: WorkloadSummary, factor: number): WorkloadSummary {
  const cells = summary.cells
    .map((cell) => ({
      ...cell,
      count: cell.count * factor,
      bytes: cell.bytes * factor,
      aligned: cell.aligned * factor,
    }))
    .filter(({ count }) => count >= 0.01);
  return { ...summary, cells };
}

/** `storedBytes` is the space to find for it: none if its files are stored already, or yet to be seen. */
export function workloadOf(summary: WorkloadSummary, storedBytes = 0, nodes = 1): Workload {
  const processes = Math.max(1, Math.round(summary.processes));
  const groups = [...groupBy(summary.cells, ({ zone }) => zone)].sort(([a], [b]) => a - b);
  const zones = groups.map(([zone, cells], at) => {
    const start = zone * summary.zoneBytes;
    const classes = cells.map(({ op, access, buffered, count, bytes, aligned }) => {
      const requestBytes = Math.round(bytes / count);
      return { op, access, buffered, count, requestBytes, processes, aligned: aligned >= 0.9 * count };
    });
    // A request counts where it starts, so a zone with long ones reaches into the empty zones after it.
    const reach = start + Math.max(summary.zoneBytes, ...classes.map(({ requestBytes }) => requestBytes));
    const next = groups[at + 1];
    return { start, end: next ? Math.min(reach, next[0] * summary.zoneBytes) : summary.endBytes, classes };
  });
  return { zones, storedBytes, nodes };
}
