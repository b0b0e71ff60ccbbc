// Records a file's reads and writes as a histogram of bounded size, and turns such summaries into workloads to plan
// for. The file is divided into equal zones, and the histogram has one cell for each zone, kind of request and size
// class.

import type { Access, Operation } from '../costs.js';
import { groupBy, sum } from '../numbers.js';
import type { Workload } from './workload.js';

const MAX_ZONES = 16;
const MIN_ZONE_BYTES = 1 << 20;
/** A request's size class is the binary logarithm of its size, rounded up. */
const MAX_SIZE_CLASS = 31;
const MAX_STREAMS = 4096;
/** A cell that has decayed to fewer requests than this is dropped. */
const MIN_CELL_REQUESTS = 0.01;
/** A cell counts as aligned if at least this fraction of its requests are. */
const ALIGNED_FRACTION = 0.9;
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

/** A summary is plain JSON of bounded size. */
export interface WorkloadSummary {
  /** The length of each zone. It is a power of two, and doubles as the file grows. */
  zoneBytes: number;
  endBytes: number;
  /** The mean number of streams that are active at the same time. */
  processes: number;
  cells: Cell[];
}

/** Packs what identifies a cell into one integer: the zone, five bits of size class, and three flags. */
function keyOf(zone: number, op: Operation, access: Access, buffered: boolean, requestBytes: number): number {
  const sizeClass = 32 - Math.clz32(Math.min(2 ** MAX_SIZE_CLASS, Math.round(requestBytes)) - 1);
  return (zone << 8) | (sizeClass << 3) | (op === 'read' ? 4 : 0) | (access === 'random' ? 2 : 0) | (buffered ? 1 : 0);
}

/** Adds copies of `cells` to `into`, whose zones are `widening` times as wide. */
function addCells(into: Map<number, Cell>, cells: Iterable<Cell>, widening: number): Map<number, Cell> {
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
  /**
   * For each stream, the offsets at which a read or a write would be sequential, and the number of its last request.
   */
  private readonly streams = new Map<number, { read: number; write: number; last: number }>();
  private requests = 0;
  /** A gap is the distance, in requests of all streams, between two successive requests of one stream. */
  private gaps = 0;
  private gapTotal = 0;

  /** Lower limits make a recorder smaller, for callers that keep thousands of them. */
  constructor(
    private readonly maxZones = MAX_ZONES,
    private readonly maxStreams = MAX_STREAMS,
  ) {}

  /** `stream` identifies one of the concurrent readers or writers: an open file, a process or an MPI rank. */
  record(op: Operation, offset: number, length: number, stream = 0, buffered = true): void {
    if (length <= 0) return;
    this.endBytes = Math.max(this.endBytes, offset + length);
    while (this.endBytes > this.zoneBytes * Math.min(MAX_ZONES, this.maxZones)) {
      this.zoneBytes *= 2;
      this.cells = addCells(new Map(), this.cells.values(), 2);
    }
    const access = this.trackStream(stream, op, offset, length);
    const zone = Math.floor(offset / this.zoneBytes);
    const key = keyOf(zone, op, access, buffered, length);
    let cell = this.cells.get(key);
    if (!cell) {
      cell = { zone, op, access, buffered, count: 0, bytes: 0, aligned: 0 };
      this.cells.set(key, cell);
    }
    cell.count++;
    cell.bytes += length;
    if (offset % length === 0) cell.aligned++;
  }

  summary(): WorkloadSummary {
    const cells = [...this.cells.values()].map((cell) => ({ ...cell }));
    // With p active streams, the mean gap is p. Streams that run one after the other thus count as one.
    const meanGap = this.gaps === 0 ? 0 : this.gapTotal / this.gaps;
    const processes = Math.max(1, Math.min(this.streams.size, meanGap));
    return { zoneBytes: this.zoneBytes, endBytes: this.endBytes, processes, cells };
  }

  /** Updates the stream's position and gaps, and returns whether the request continues the stream's last one. */
  private trackStream(stream: number, op: Operation, offset: number, length: number): Access {
    let state = this.streams.get(stream);
    this.requests++;
    if (state) {
      this.gaps++;
      this.gapTotal += Math.min(MAX_STREAMS, this.requests - state.last);
    } else {
      if (this.streams.size >= this.maxStreams) this.forgetIdleStreams();
      state = { read: 0, write: 0, last: 0 };
      this.streams.set(stream, state);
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

/**
 * Summaries from different clients over the same time are `concurrent`, and their processes add up. For `successive`
 * summaries, the processes are averaged by bytes.
 */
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
  for (const summary of summaries) addCells(cells, summary.cells, merged.zoneBytes / summary.zoneBytes);
  const weight = (summary: WorkloadSummary): number => sum(summary.cells, ({ bytes }) => bytes);
  const processes =
    timing === 'concurrent'
      ? sum(summaries, (summary) => (summary.cells.length > 0 ? summary.processes : 0))
      : sum(summaries, (summary) => summary.processes * weight(summary)) / sum(summaries, weight);
  return { ...merged, processes: processes || 1, cells: [...cells.values()] };
}

/** Multiplies all counts by `factor`, so that old requests weigh less than those that are merged in later. */
export function decaySummary(summary: WorkloadSummary, factor: number): WorkloadSummary {
  const cells = summary.cells
    .map((cell) => ({
      ...cell,
      count: cell.count * factor,
      bytes: cell.bytes * factor,
      aligned: cell.aligned * factor,
    }))
    .filter(({ count }) => count >= MIN_CELL_REQUESTS);
  return { ...summary, cells };
}

/**
 * `storedBytes` is the space that a plan must find. It is 0 if the files are already stored, or their size is unknown.
 */
export function workloadOf(summary: WorkloadSummary, storedBytes = 0, nodes = 1): Workload {
  const processes = Math.max(1, Math.round(summary.processes));
  const groups = [...groupBy(summary.cells, ({ zone }) => zone)].sort(([a], [b]) => a - b);
  const zones = groups.map(([zone, cells], index) => {
    const start = zone * summary.zoneBytes;
    const classes = cells.map(({ op, access, buffered, count, bytes, aligned }) => {
      const requestBytes = Math.round(bytes / count);
      return { op, access, buffered, count, requestBytes, processes, aligned: aligned >= ALIGNED_FRACTION * count };
    });
    // A request counts where it starts, so a zone with long requests reaches into the empty zones after it.
    const reach = start + Math.max(summary.zoneBytes, ...classes.map(({ requestBytes }) => requestBytes));
    const nextZone = groups[index + 1]?.[0];
    const end = nextZone === undefined ? summary.endBytes : Math.min(reach, nextZone * summary.zoneBytes);
    return { start, end, classes };
  });
  return { zones, storedBytes, nodes };
}
