// Turns a trace into what each process does in each phase.
import { join } from 'node:path';
import { at } from '../../../policy/assert.js';
import type { Operation } from '../../../policy/costs.js';
import { sum } from '../../../policy/numbers.js';
import { formatSize } from '../../cli/units.js';
import { InputError } from '../../formats/input/errors.js';
import { openTrace, type Trace } from '../../formats/trace/read.js';
import { copyString, type Note } from '../../formats/trace/request.js';
import { countRequest, emptyTotals, requireRequests, type Totals } from '../../formats/trace/totals.js';
import { Extents } from './extents.js';
import { SpoolWriter } from './spool.js';

const MAX_FILES = 100_000;
const MAX_RANKS = 1 << 20;
const MAX_NAME_CHARACTERS = 100;
/** The untimed phases divide their work among the processes in pieces of this size. */
const PIECE_BYTES = 8 << 20;

/** `fill` writes all that the trace reads, and `check` reads all that it writes. */
export type Phase = 'fill' | 'replay' | 'check';

export interface Schedule {
  format: Trace['format'];
  totals: Totals;
  notes: Note[];
  /** For each file, by its number: its name in the trace, and the name that it gets in the replay. */
  files: { name: string; safeName: string }[];
  ranks: number;
  processes: number;
  bytes: Record<Phase, number>;
}

/** A file's number, and the ranges of it that the trace reads and writes. */
type TracedFile = { number: number } & Record<Operation, Extents>;

export function spoolPath(scratch: string, phase: Phase, process: number): string {
  return join(scratch, `${phase}-${process}`);
}

/** Makes any name into one short path component. The number makes it unique, and keeps it from being `..`. */
function safeName(name: string, number: number): string {
  const last = name.slice(Math.max(name.lastIndexOf('/'), name.lastIndexOf('\\')) + 1);
  return `${number}-${last.replace(/[^\w.-]/g, '_').slice(-MAX_NAME_CHARACTERS)}`;
}

/** Spools `op` on every range that the trace touches with the other operation, and returns the bytes. */
function spoolRanges(files: Iterable<TracedFile>, op: Operation, spools: SpoolWriter[]): number {
  const tracedOp = op === 'read' ? 'write' : 'read';
  let bytes = 0;
  let pieces = 0;
  for (const file of files) {
    for (const { start, end } of file[tracedOp]) {
      for (let offset = start; offset < end; offset += PIECE_BYTES) {
        const length = Math.min(PIECE_BYTES, end - offset);
        at(spools, pieces % spools.length).add({ op, file: file.number, offset, length });
        pieces++;
      }
      bytes += end - start;
    }
  }
  for (const spool of spools) spool.finish();
  return bytes;
}

export interface ScheduleOptions {
  /** An empty directory for the spools. */
  scratch: string;
  /** If the trace has more ranks than this, they are assigned to the processes in turn. */
  maxProcesses: number;
  freeBytes: number;
  signal?: AbortSignal | undefined;
}

async function spoolRequests(path: string, trace: Trace, { scratch, maxProcesses, signal }: ScheduleOptions) {
  const totals = emptyTotals();
  const files = new Map<string, TracedFile>();
  const processOf = new Map<number, number>();
  const spools: SpoolWriter[] = [];
  for await (const batch of trace.batches) {
    if (signal?.aborted) throw new Error('interrupted');
    for (const request of batch) {
      const { op, file: name, offset, length, rank, seconds } = request;
      let file = files.get(name);
      if (!file) {
        file = { number: files.size, read: new Extents(), write: new Extents() };
        files.set(copyString(name), file);
      }
      if (files.size > MAX_FILES)
        throw new InputError(path, undefined, `it has over ${MAX_FILES} files; replay a part`);
      const process = processOf.get(rank) ?? processOf.size % maxProcesses;
      processOf.set(rank, process);
      if (processOf.size > MAX_RANKS)
        throw new InputError(path, undefined, `it has over ${MAX_RANKS} ranks; replay a part`);
      spools[process] ??= new SpoolWriter(spoolPath(scratch, 'replay', process));
      // fio's iolog must not be sorted by time: it is in order already, and its clock restarts with each appended run.
      spools[process].add({ op, file: file.number, offset, length }, trace.format === 'fio' ? undefined : seconds);
      file[op].add(offset, offset + length);
      countRequest(totals, request);
    }
  }
  for (const spool of spools) spool.finish();
  return { totals, files, ranks: processOf.size, processes: spools.length };
}

function storedBytes({ read, write }: TracedFile): number {
  const both = new Extents();
  for (const extents of [read, write]) for (const { start, end } of extents) both.add(start, end);
  return sum(both, ({ start, end }) => end - start);
}

export async function writeSchedule(path: string, options: ScheduleOptions): Promise<Schedule> {
  const trace = await openTrace(path);
  const { totals, files, ranks, processes } = await spoolRequests(path, trace, options);
  requireRequests(path, trace.format, totals);
  const neededBytes = sum(files.values(), storedBytes);
  if (neededBytes > options.freeBytes) {
    const needed = formatSize(neededBytes);
    const free = formatSize(options.freeBytes);
    throw new Error(`the trace's files need ${needed}, but only ${free} is free; give -d a directory with more space`);
  }
  const spoolsOf = (phase: Phase): SpoolWriter[] =>
    Array.from({ length: processes }, (_, process) => new SpoolWriter(spoolPath(options.scratch, phase, process)));
  const bytes = {
    fill: spoolRanges(files.values(), 'write', spoolsOf('fill')),
    replay: totals.bytesRead + totals.bytesWritten,
    check: spoolRanges(files.values(), 'read', spoolsOf('check')),
  };
  const names = [...files].map(([name, { number }]) => ({ name, safeName: safeName(name, number) }));
  return { format: trace.format, totals, notes: trace.notes.list(), files: names, ranks, processes, bytes };
}
