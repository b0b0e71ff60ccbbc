import type { Database } from 'better-sqlite3';
import { rawCodeOf } from '../../../base/errno.js';
import { storeError } from '../errors.js';

/** "MOTL", in the file's header. */
const APPLICATION_ID = 0x4d4f544c;
const SCHEMA_VERSION = 1;

/** A commit logs a whole page for each row that it changes. Below this size, rows of 230 bytes overflow their page. */
export const PAGE_BYTES = 2048;

/**
 * `kv` is the store; its keys are UTF-8 compared byte by byte, which is code point order.
 * `gate` has one row, by which a checkpoint keeps writers out (see `checkpoint-worker.ts`).
 */
const SCHEMA = `
  CREATE TABLE kv (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
  CREATE TABLE gate (closed_at_ms INTEGER NOT NULL, turns INTEGER NOT NULL);
  INSERT INTO gate VALUES (0, 0);
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${SCHEMA_VERSION};`;

/**
 * SQLite reads a whole row of `kv` to compare its key, so a large value would slow every search that passes it. Such a
 * value is kept in `large`, and `kv` has the number of its row there. A store from before format 2 lacks this table.
 */
const LARGE_VALUES = `
  CREATE TABLE large (id INTEGER PRIMARY KEY, value BLOB NOT NULL);
  CREATE TRIGGER large_replaced AFTER UPDATE ON kv WHEN typeof(old.value) = 'integer'
    BEGIN DELETE FROM large WHERE id = old.value; END;
  CREATE TRIGGER large_deleted AFTER DELETE ON kv WHEN typeof(old.value) = 'integer'
    BEGIN DELETE FROM large WHERE id = old.value; END;`;

export const LARGE_VALUE_BYTES = 1024;
/** The value of a row of `kv`, wherever it is kept. */
export const VALUE = "iif(typeof(kv.value) = 'integer', (SELECT value FROM large WHERE id = kv.value), kv.value)";

export const READ_GATE = 'SELECT closed_at_ms FROM gate';
/** `turns` makes sure that the row changes: SQLite does not log a write of the same bytes. */
export const SET_GATE = 'UPDATE gate SET closed_at_ms = ?, turns = turns + 1';

/** The gate opens by itself after this time, in case the process that closed it has died. */
const GATE_EXPIRY_MS = 1000;

export function gateIsClosed(closedAtMs: number | undefined): boolean {
  return !!closedAtMs && Math.abs(Date.now() - closedAtMs) < GATE_EXPIRY_MS;
}

export function isCorruption(error: unknown): boolean {
  return /^SQLITE_(CORRUPT|NOTADB)/.test(rawCodeOf(error));
}

export function configure(db: Database): void {
  db.pragma('synchronous = NORMAL');
  db.pragma('wal_autocheckpoint = 0');
}

/** Checks that the file is a store of this version, or makes it one if it is blank and `create` is set. */
export function prepareSchema(db: Database, create: boolean): void {
  if (db.transaction(isBlank)(db)) {
    if (!create) throw storeError('ENOENT', 'the file holds no store yet');
    db.pragma(`page_size = ${PAGE_BYTES}`);
    db.pragma('journal_mode = WAL');
    const createSchema = db.transaction(() => {
      // Another process may have created the schema since the check above.
      if (isBlank(db)) db.exec(SCHEMA);
    });
    createSchema.immediate();
  }
  const lacksLargeValues = (): boolean => !db.prepare("SELECT 1 FROM sqlite_schema WHERE name = 'large'").get();
  if (lacksLargeValues()) db.transaction(() => lacksLargeValues() && db.exec(LARGE_VALUES)).immediate();
  // Set the mode for an existing file too, because a copy made by VACUUM INTO loses it.
  const mode = db.pragma('journal_mode = WAL', { simple: true });
  if (mode !== 'wal') throw new Error('SQLite cannot keep a write-ahead log there; use a local file system');
}

function isBlank(db: Database): boolean {
  const application = db.pragma('application_id', { simple: true });
  if (application === 0 && !db.prepare('SELECT 1 FROM sqlite_schema').get()) return true;
  if (application !== APPLICATION_ID) throw new Error("the file is another program's database; choose another path");
  const version = Number(db.pragma('user_version', { simple: true }));
  if (version === SCHEMA_VERSION) return false;
  throw new Error(`the file has format version ${version}, and this motleyfs reads version ${SCHEMA_VERSION}`);
}
