import { once } from 'node:events';
import { statSync } from 'node:fs';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import Database from 'better-sqlite3';
import { messageOf } from '../../../base/errno.js';
import { isCorruption } from './schema.js';

/** A database of this size is checked in less time than it takes to start a thread. */
const INLINE_BYTES = 4 << 20;

/** Opens a new connection, which has nothing cached and so reads what is in the file now. */
function check(path: string): string | undefined {
  const db = new Database(path, { fileMustExist: true, readonly: true });
  try {
    const found = String(db.pragma('integrity_check(1)', { simple: true }));
    return found === 'ok' ? undefined : found.replace(/^\*\*\*.*\n/, '').replaceAll('\n', ' ');
  } catch (error) {
    if (!isCorruption(error)) throw error;
    return messageOf(error);
  } finally {
    db.close();
  }
}

/** Returns what SQLite finds wrong with the file, if anything. */
export async function verifyDatabase(path: string): Promise<string | undefined> {
  const bytes = statSync(path).size + (statSync(`${path}-wal`, { throwIfNoEntry: false })?.size ?? 0);
  if (bytes <= INLINE_BYTES) return check(path);
  const worker = new Worker(new URL(import.meta.url), { workerData: { verify: path }, execArgv: [] });
  const [found] = (await once(worker, 'message')) as [string | undefined];
  return found;
}

// This file is also the script of the worker that `verifyDatabase` starts.
const job = isMainThread ? undefined : (workerData as { verify?: string } | undefined)?.verify;
if (job !== undefined) parentPort?.postMessage(check(job));
