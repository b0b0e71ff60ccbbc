// This folder reads I/O traces, for `motley plan --trace` and `motley bench replay`. `openTrace` recognises the format
// (dxt.ts, fio.ts or csv.ts), and streams the requests in one common form (request.ts). summarise.ts reduces them to a
// workload for each file.
import { InputError, NotTextError } from '../input/errors.js';
import { peek } from '../input/peek.js';
import { textChunks } from '../input/text.js';
import { csvRequests } from './csv.js';
import { DXT_MARK, DxtLog } from './dxt.js';
import { FIO_HEADER, FioLog } from './fio.js';
import { lineRequests } from './lines.js';
import { Notes, type TraceRequest } from './request.js';

const SNIFF_CHARACTERS = 8192;

export interface Trace {
  format: 'dxt' | 'fio' | 'csv';
  /**
   * The requests in the file's order, which for DXT is rank by rank, writes before reads. It can be iterated only once.
   */
  batches: AsyncGenerator<TraceRequest[]>;
  /** The notes are complete once all batches have been read. The caller must show them to the user. */
  notes: Notes;
}

function quoteForShell(text: string): string {
  return /^[\w./][\w./+-]*$/.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}

/**
 * If the error is about a binary Darshan log, returns one that says how to convert it. Such a log starts with its
 * version, such as 3.21, padded with zeros to eight bytes.
 */
function withDarshanAdvice(error: unknown, path: string): unknown {
  if (!(error instanceof NotTextError) || !/^\d\.\d\d\0{4}/.test(error.head.toString('latin1', 0, 8))) return error;
  const command = `darshan-dxt-parser ${quoteForShell(path)} > trace.txt`;
  return new InputError(path, undefined, `this is a binary Darshan log; convert it first: ${command}`);
}

/** Opens Darshan DXT text, a fio iolog or CSV, which it tells apart by content. A bad row throws an `InputError`. */
export async function openTrace(path: string): Promise<Trace> {
  const { head, all } = await peek(textChunks(path), SNIFF_CHARACTERS).catch((error: unknown) => {
    throw withDarshanAdvice(error, path);
  });
  const start = head.join('').slice(0, SNIFF_CHARACTERS);
  const notes = new Notes();
  if (FIO_HEADER.test(start)) return { format: 'fio', notes, batches: lineRequests(path, all, new FioLog(notes)) };
  if (DXT_MARK.test(start)) return { format: 'dxt', notes, batches: lineRequests(path, all, new DxtLog(notes)) };
  return { format: 'csv', notes, batches: csvRequests(path, all, notes) };
}
