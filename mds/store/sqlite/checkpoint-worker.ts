// The worker thread that copies the write-ahead log into the database, and restarts the log.
//
// SQLite leaves the restart to the first commit that finds the log fully copied, and that commit syncs the log's new
// header. That sync must happen on this thread, and never on a server's event loop. So the log is fully copied only
// while a reader pins it, or while the gate is closed. The gate is a row that every commit of every process checks.
import { parentPort, workerData } from 'node:worker_threads';
import Database from 'better-sqlite3';
import { configure, gateIsClosed, READ_GATE, SET_GATE } from './schema.js';

/** `busy` means that another process is checkpointing or held a lock, and `stuck` that waiting for it did not help. */
export type CheckpointOutcome = 'done' | 'busy' | 'stuck';

const LOCK_WAIT_MS = 250;
/** A log that has grown while a paused process held it is truncated to this size. */
const KEPT_LOG_BYTES = 64 << 20;
const GATE_POLL_MS = 0.05;
/** Nothing ever notifies this cell, so `Atomics.wait` on it sleeps for its timeout. */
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

/** Copies most of the log while commits go on. The open read transaction keeps them from restarting it. */
const copyWhilePinned = pin.transaction((): boolean => {
  if (gateIsClosed(pin.prepare<[], number>(READ_GATE).pluck().get())) return false;
  return checkpoint('PASSIVE');
});

const tryToCloseGate = db.transaction((): boolean => {
  if (gateIsClosed(readGate.get())) return false;
  return setGate.run(Date.now()).changes > 0;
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
        Atomics.wait(pause, 0, 0, GATE_POLL_MS);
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
    // On a full disk the gate cannot be written. Restart anyway, because that lets commits reuse the log's space.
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
