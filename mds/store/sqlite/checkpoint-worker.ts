/**
 * The thread that copies the write-ahead log into the database and starts the log afresh.
 *
 * SQLite leaves the restart to the first commit that finds the log wholly copied, and that commit syncs the log's new
 * header. To make it this thread's commit and never an event loop's, the log is wholly copied only while a reader
 * pins it or while the gate, which every commit of every process checks, is closed.
 */
import { parentPort, workerData } from 'node:worker_threads';
import Database from 'better-sqlite3';
import { configure, gateIsClosed, READ_GATE, SET_GATE } from './schema.js';

/** `busy`: another process is at it, or was in the way. `stuck`: waiting did not help. */
export type CheckpointOutcome = 'done' | 'busy' | 'stuck';

const LOCK_WAIT_MS = 250;
/** A log that grew behind a paused process is cut back to this. */
const KEPT_LOG_BYTES = 64 << 20;
const pause = new Int32Array(new SharedArrayBuffer(4));

const db = new Database(String(workerData), { fileMustExist: true, timeout: LOCK_WAIT_MS });
const pin = new Database(String(workerData), { fileMustExist: true, timeout: LOCK_WAIT_MS });
configure(db);
configure(pin);
db.pragma(`journal_size_limit = ${KEPT_LOG_BYTES}`);
const readGate = db.prepare<[], number>(READ_GATE).pluck();
const setGate = db.prepare<[number]>(SET_GATE);

const sqliteCodeOf = (error: unknown): string => (error instanceof Database.SqliteError ? error.code : '');

function checkpoint(mode: 'PASSIVE' | 'RESTART'): boolean {
  return db.pragma(`wal_checkpoint(${mode})`, { simple: true }) === 0;
}

/** Does most of the work while commits go on. */
const copyWhilePinned = pin.transaction((): boolean => {
  return !gateIsClosed(pin.prepare<[], number>(READ_GATE).pluck().get()) && checkpoint('PASSIVE');
});

const tryToCloseGate = db.transaction((): boolean => {
  return !gateIsClosed(readGate.get()) && setGate.run(Date.now()).changes > 0;
});

/** Polls far more often than SQLite's own wait, which rarely finds a gap between the commits of busy writers. */
function closeGate(): boolean {
  const deadline = performance.now() + LOCK_WAIT_MS;
  db.pragma('busy_timeout = 0');
  try {
    for (;;) {
      try {
        return tryToCloseGate.immediate();
      } catch (error) {
        if (!sqliteCodeOf(error).startsWith('SQLITE_BUSY') || performance.now() > deadline) throw error;
        Atomics.wait(pause, 0, 0, 0.05);
      }
    }
  } finally {
    db.pragma(`busy_timeout = ${LOCK_WAIT_MS}`);
  }
}

function restartLog(): CheckpointOutcome {
  if (!copyWhilePinned()) return 'busy';
  try {
    if (!closeGate()) return 'busy';
  } catch (error) {
    // A full disk has no room for the gate, and the restart is what lets commits use the log's space again.
    if (sqliteCodeOf(error) !== 'SQLITE_FULL') throw error;
  }
  try {
    const started = performance.now();
    if (checkpoint('RESTART')) return 'done';
    return performance.now() - started < LOCK_WAIT_MS ? 'busy' : 'stuck';
  } finally {
    setGate.run(0);
  }
}

parentPort?.on('message', (request: 'checkpoint' | 'close') => {
  if (request === 'close') {
    pin.close();
    db.close();
    parentPort?.close();
    return;
  }
  let outcome: CheckpointOutcome = 'stuck';
  try {
    outcome = restartLog();
  } catch (error) {
    // The log stays valid, and a fault of the disk reaches the callers through their own commits.
    if (!sqliteCodeOf(error).startsWith('SQLITE_')) throw error;
  }
  parentPort?.postMessage(outcome);
});
