// The store on SQLite, in WAL mode, shared by the processes of one machine. Reads and commits run on the event loop and
// never wait for the disk. Work that does wait runs on other threads: syncs (sync.ts), checkpoints (checkpoints.ts)
// and the integrity check of a large file (verify.ts). space.ts keeps the store working on a full disk.
import { closeSync, existsSync, openSync, realpathSync, statfsSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import Database from 'better-sqlite3';
import { messageOf, rawCodeOf } from '../../../base/errno.js';
import type { Awaitable } from '../../../base/timing.js';
import { required } from '../../../policy/assert.js';
import { SNAPSHOT_PAGE_ENTRIES, type Entry, type Guard, type Store, type Write } from '../contract.js';
import { closedError, storeError } from '../errors.js';
import { AFTER_ALL_KEYS, checkCommit } from '../limits.js';
import { pages } from '../pages.js';
import { Checkpoints } from './checkpoints.js';
import { sqliteWriteLockHolder } from './lock.js';
import {
  configure,
  gateIsClosed,
  isCorruption,
  LARGE_VALUE_BYTES,
  PAGE_BYTES,
  prepareSchema,
  READ_GATE,
  SET_GATE,
  VALUE,
} from './schema.js';
import { DiskSpace, releaseReserve } from './space.js';
import { LogSync } from './sync.js';
import { verifyDatabase } from './verify.js';

const LOCK_DEADLINE_MS = 10_000;
/** Another process's commit ends well before the shortest timer would fire, so the first retries use no timer. */
const QUICK_RETRIES = 8;

/** Returned by an attempt that found the database locked, or the checkpoint's gate closed. */
const BUSY = Symbol('busy');
type Attempt<T> = () => T | typeof BUSY;

export async function openSqlite(givenPath: string, create: boolean): Promise<Store> {
  const path = locate(givenPath, create);
  // Opening creates the log and its index, which needs some free space.
  if (statfsSync(dirname(path)).bavail === 0) releaseReserve(path);
  const db = new Database(path, { fileMustExist: true, timeout: 0 });
  try {
    return await whenUnlocked(path, () => {
      configure(db);
      prepareSchema(db, create);
      // The first commit to a new log syncs its header. Let that be now, and not a caller's commit.
      if (!statSync(`${path}-wal`, { throwIfNoEntry: false })?.size) db.prepare(SET_GATE).run(0);
      return new SqliteStore(db, path);
    });
  } catch (error) {
    db.close();
    throw error;
  }
}

/** Returns the database's real path. SQLite keeps its other files beside it, and gives them the same mode. */
function locate(path: string, create: boolean): string {
  if (!existsSync(dirname(path))) throw storeError('ENOENT', `the directory ${dirname(path)} does not exist`);
  try {
    // Only a new file may be opened here: closing a descriptor drops all locks that this process has on the file.
    if (create) closeSync(openSync(path, 'wx', 0o600));
  } catch (error) {
    // An existing file is checked below.
    if (rawCodeOf(error) !== 'EEXIST') throw error;
  }
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found) throw storeError('ENOENT', 'the file does not exist');
  if (!found.isFile()) throw new Error('that is not a file');
  return realpathSync(path);
}

function damageMessage(path: string, how: string): string {
  return `${path} is damaged (${how}); stop the cluster, and run "motley store restore"`;
}

function tryOnce<T>(path: string, attempt: Attempt<T>): T | typeof BUSY {
  try {
    return attempt();
  } catch (error) {
    const code = rawCodeOf(error);
    if (code.startsWith('SQLITE_BUSY')) return BUSY;
    if (isCorruption(error)) throw storeError('EUCLEAN', damageMessage(path, messageOf(error)), error);
    // When it is the `-shm` file that cannot grow, SQLite reports a plain I/O error.
    if (code === 'SQLITE_FULL' || (code.startsWith('SQLITE_IOERR') && statfsSync(dirname(path)).bavail === 0))
      throw storeError('ENOSPC', `the disk that holds ${path} is full; free space on that disk`, error);
    if (code.startsWith('SQLITE_READONLY') || /^SQLITE_IOERR_WRITE/.test(code))
      throw storeError('EROFS', `${path} is read-only, or its disk is failing; check that disk`, error);
    throw error;
  }
}

/** Answers at once if it can, and otherwise waits for the lock without holding up the event loop. */
function whenUnlocked<T>(path: string, attempt: Attempt<T>, sinceMs?: number): Awaitable<T> {
  const result = tryOnce(path, attempt);
  return result === BUSY ? retry(path, attempt, sinceMs) : result;
}

async function retry<T>(path: string, attempt: Attempt<T>, sinceMs = performance.now()): Promise<T> {
  for (let tries = 0; performance.now() - sinceMs < LOCK_DEADLINE_MS; tries++) {
    await (tries < QUICK_RETRIES ? nextTurn() : sleep(1));
    const result = tryOnce(path, attempt);
    if (result !== BUSY) return result;
  }
  const holder = sqliteWriteLockHolder(path);
  const by = holder === undefined ? '' : ` by process ${holder}`;
  throw storeError('ETIMEDOUT', `${path} stayed locked${by} for ${LOCK_DEADLINE_MS / 1000} s`);
}

/** With a bare `LIMIT ?`, SQLite would compile the statement again for every call. */
const SCAN = `SELECT key, ${VALUE} AS value FROM kv WHERE key >= ? AND key < ? ORDER BY key LIMIT +?`;

function prepareStatements(db: Database.Database) {
  return {
    get: db.prepare<[string], Buffer>(`SELECT ${VALUE} FROM kv WHERE key = ?`).pluck(),
    scan: db.prepare<[string, string, number], Entry>(SCAN),
    freePages: db.prepare<[], number>('PRAGMA freelist_count').pluck(),
    holds: db.prepare<[string, Buffer | null], number>(`SELECT (SELECT ${VALUE} FROM kv WHERE key = ?) IS ?`).pluck(),
    putLarge: db.prepare<[Buffer]>('INSERT INTO large (value) VALUES (?)'),
    put: db.prepare<[string, Buffer | bigint]>(
      'INSERT INTO kv VALUES (?, ?) ON CONFLICT DO UPDATE SET value = excluded.value',
    ),
    delete: db.prepare<[string]>('DELETE FROM kv WHERE key = ?'),
    gate: db.prepare<[], number>(READ_GATE).pluck(),
    begin: db.prepare('BEGIN IMMEDIATE'),
    commit: db.prepare('COMMIT'),
    rollback: db.prepare('ROLLBACK'),
  };
}

/** Reads and commits run on the calling thread, where they touch only the page cache and never wait for a lock. */
class SqliteStore implements Store {
  readonly networked = false;
  private readonly sql: ReturnType<typeof prepareStatements>;
  private readonly checkpoints: Checkpoints;
  private readonly log: LogSync;
  private readonly space: DiskSpace;
  private readonly file: { dev: number; ino: number };
  /** The last of the waiting commits. Later ones queue behind it, so that only one polls the lock. */
  private queueTail: Promise<unknown> | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly db: Database.Database,
    private readonly path: string,
  ) {
    this.sql = prepareStatements(db);
    this.file = statSync(path);
    this.space = new DiskSpace(path, () => {
      const freePages = tryOnce(path, () => required(this.sql.freePages.get(), 'the count of free pages'));
      return freePages === BUSY ? 0 : freePages * PAGE_BYTES;
    });
    this.checkpoints = new Checkpoints(db, path, () => this.space.freeBytes);
    this.log = new LogSync(path);
  }

  get(key: string): Awaitable<Buffer | undefined> {
    if (this.closing) return Promise.reject(closedError());
    return whenUnlocked(this.path, () => this.sql.get.get(key));
  }

  scan(from: string, to: string, limit: number): Awaitable<Entry[]> {
    if (this.closing) return Promise.reject(closedError());
    return whenUnlocked(this.path, () => this.sql.scan.all(from, to, Math.max(0, limit)));
  }

  async commit(guards: readonly Guard[], writes: readonly Write[]): Promise<boolean> {
    if (this.closing) throw closedError();
    const bytes = checkCommit(guards, writes);
    const attempt = (): boolean | typeof BUSY => this.transact(guards, writes);
    const admitted = this.checkpoints.admit(writes.length, bytes);
    try {
      const result = admitted || this.queueTail ? BUSY : tryOnce(this.path, attempt);
      return result === BUSY ? await this.enqueue(admitted, attempt) : result;
    } catch (error) {
      if (rawCodeOf(error) !== 'ENOSPC') throw error;
      return this.commitOnFullDisk(attempt);
    }
  }

  /**
   * Retries after a checkpoint has freed the log's space, and then after releasing each part of the reserve in turn.
   */
  private async commitOnFullDisk(attempt: Attempt<boolean>): Promise<boolean> {
    for (;;) {
      try {
        return await this.enqueue(this.checkpoints.force(), attempt);
      } catch (error) {
        if (rawCodeOf(error) !== 'ENOSPC' || this.closing || !releaseReserve(this.path)) throw error;
      }
    }
  }

  private enqueue(admitted: Promise<void> | undefined, attempt: Attempt<boolean>): Promise<boolean> {
    const sinceMs = performance.now();
    const result = Promise.all([this.queueTail, admitted]).then(() => whenUnlocked(this.path, attempt, sinceMs));
    const leave = (): void => {
      if (this.queueTail === tail) this.queueTail = undefined;
    };
    // The caller gets any error through `result`. The next commit only needs to know that this one has ended.
    const tail = result.then(leave, leave);
    this.queueTail = tail;
    return result;
  }

  private transact(guards: readonly Guard[], writes: readonly Write[]): boolean | typeof BUSY {
    const { sql } = this;
    sql.begin.run();
    try {
      if (gateIsClosed(sql.gate.get())) return BUSY;
      for (const { key, value } of guards) if (!sql.holds.get(key, value ?? null)) return false;
      for (const { key, value } of writes) {
        if (!value) sql.delete.run(key);
        else if (value.length < LARGE_VALUE_BYTES) sql.put.run(key, value);
        // A JavaScript number would be stored as a real one.
        else sql.put.run(key, BigInt(sql.putLarge.run(value).lastInsertRowid));
      }
      sql.commit.run();
      return true;
    } finally {
      if (this.db.inTransaction) sql.rollback.run();
    }
  }

  sync(): Promise<void> {
    return this.closing ? Promise.reject(closedError()) : this.log.sync();
  }

  /** The log cannot restart while this reads, so it grows by what is committed meanwhile. */
  async *snapshot(): AsyncGenerator<Entry[]> {
    const { path } = this;
    const db = new Database(path, { fileMustExist: true, readonly: true, timeout: 0 });
    try {
      const statement = await whenUnlocked(path, () => db.prepare<[string, string, number], Entry>(SCAN));
      db.exec('BEGIN');
      const scan: Store['scan'] = (from, to, limit) =>
        nextTurn().then(() => whenUnlocked(path, () => statement.all(from, to, limit)));
      yield* pages({ scan }, '', AFTER_ALL_KEYS, SNAPSHOT_PAGE_ENTRIES);
    } finally {
      db.close();
    }
  }

  shortage(): string | undefined {
    return this.space.shortage();
  }

  hasRoomForData(): boolean {
    return this.space.hasRoomForData();
  }

  maintain(): Promise<void> {
    const current = statSync(this.path, { throwIfNoEntry: false });
    if (current?.dev !== this.file.dev || current.ino !== this.file.ino) {
      const remedy = 'put it back, or stop the cluster and run "motley store restore"';
      return Promise.reject(
        storeError('ESTALE', `${this.path} has been removed or replaced while it was in use; ${remedy}`),
      );
    }
    this.space.refillReserve();
    return Promise.resolve();
  }

  async verify(): Promise<string | undefined> {
    const found = await verifyDatabase(this.path);
    return found === undefined ? undefined : damageMessage(this.path, found);
  }

  close(): Promise<void> {
    this.closing ??= this.shutDown();
    return this.closing;
  }

  private async shutDown(): Promise<void> {
    await this.queueTail;
    await this.log.close();
    // The last connection to close runs a checkpoint, which is better left to the thread.
    this.db.close();
    await this.checkpoints.close();
  }
}
