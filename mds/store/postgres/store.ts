// The store on PostgreSQL: one table of keys and values, and a stored function that commits. sql.ts has the SQL.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { messageOf, rawCodeOf } from '../../../base/errno.js';
import {
  MAX_BYTES_WITH_DATA,
  SNAPSHOT_PAGE_ENTRIES,
  type Entry,
  type Guard,
  type Store,
  type Write,
} from '../contract.js';
import { storeError } from '../errors.js';
import { InFlight } from '../in-flight.js';
import { AFTER_ALL_KEYS, checkCommit } from '../limits.js';
import { pages } from '../pages.js';
import { commitQuery, CREATE_SCHEMA, GET, READ_FORMAT, SCAN, SCHEMA_VERSION, STORE_BYTES } from './sql.js';

const CONNECTIONS = 8;
const CONNECT_MS = 5000;
const CALL_DEADLINE_MS = 10_000;
const RETRY_PAUSE_MS = 100;
const MEASURE_MS = 5000;

const UNDEFINED_TABLE = '42P01';
const DISK_FULL = '53100';
const READ_ONLY = '25006';
const NO_PRIVILEGE = '42501';
const CORRUPT = /^XX00[12]$/;
/** PostgreSQL does not report its free space, so after a disk-full error new files are refused for this long. */
const FULL_FOR_MS = 5000;
/** The server has rolled back, and a retry may succeed: a conflict, a full lock table, or a long wait for a lock. */
const ROLLED_BACK = /^(40001|40P01|53200|55P03)$/;
/** The server is starting, stopping, or out of connections. */
const SERVER_UNAVAILABLE = /^(08...|57P0[123]|53300)$/;

export async function openPostgres(url: string, create: boolean): Promise<Store> {
  const pool = new pg.Pool({
    connectionString: url,
    fallback_application_name: 'motleyfs',
    max: CONNECTIONS,
    connectionTimeoutMillis: CONNECT_MS,
    query_timeout: CALL_DEADLINE_MS,
    keepAlive: true,
  });
  const ignoreConnectionError = (): void => {
    // The pool replaces a broken connection, and a call that was using it gets the error itself.
  };
  pool.on('error', ignoreConnectionError);
  pool.on('connect', (client) => client.on('error', ignoreConnectionError));
  try {
    await checkFormat(pool, create);
    return new PostgresStore(pool);
  } catch (error) {
    await pool.end();
    throw error;
  }
}

async function checkFormat(pool: pg.Pool, create: boolean): Promise<void> {
  let format;
  try {
    [format] = (await pool.query<{ version: number; standby: boolean }>(READ_FORMAT)).rows;
  } catch (error) {
    if (rawCodeOf(error) !== UNDEFINED_TABLE) throw error;
    if (!create) throw storeError('ENOENT', 'the database holds no store yet');
    await pool.query(CREATE_SCHEMA);
    return checkFormat(pool, false);
  }
  if (format?.version !== SCHEMA_VERSION) {
    throw new Error(`it has format version ${format?.version}, and this motleyfs reads version ${SCHEMA_VERSION}`);
  }
  if (format.standby) throw new Error('that server is a standby, whose reads may be stale; name the primary');
}

function isConnectionError(error: unknown): boolean {
  return !(error instanceof pg.DatabaseError) || SERVER_UNAVAILABLE.test(rawCodeOf(error));
}

async function scanOn(client: pg.PoolClient, from: string, to: string, limit: number): Promise<Entry[]> {
  const { rows } = await client.query<{ key: Buffer; value: Buffer }>(SCAN, [
    Buffer.from(from),
    Buffer.from(to),
    Math.max(0, limit),
  ]);
  return rows.map(({ key, value }) => ({ key: key.toString(), value }));
}

/** Every call is one round trip and one transaction. */
class PostgresStore implements Store {
  readonly networked = true;
  private readonly calls = new InFlight();
  private full = { untilMs: 0, message: '' };
  private readonly size = { bytes: Infinity, atMs: -Infinity };

  constructor(private readonly pool: pg.Pool) {}

  async get(key: string): Promise<Buffer | undefined> {
    const { rows } = await this.call('read', (client) => client.query<{ value: Buffer }>(GET, [Buffer.from(key)]));
    return rows[0]?.value;
  }

  scan(from: string, to: string, limit: number): Promise<Entry[]> {
    return this.call('read', (client) => scanOn(client, from, to, limit));
  }

  async *snapshot(): AsyncGenerator<Entry[]> {
    const client = await this.pool.connect();
    try {
      await client.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY');
      yield* pages({ scan: (...range) => scanOn(client, ...range) }, '', AFTER_ALL_KEYS, SNAPSHOT_PAGE_ENTRIES);
    } finally {
      // Closing the connection ends the transaction.
      client.release(true);
    }
  }

  shortage(): string | undefined {
    return performance.now() < this.full.untilMs ? this.full.message : undefined;
  }

  hasRoomForData(): boolean {
    return this.size.bytes < MAX_BYTES_WITH_DATA && !this.shortage();
  }

  async maintain(): Promise<void> {
    if (performance.now() < this.size.atMs + MEASURE_MS) return;
    this.size.atMs = performance.now();
    const { rows } = await this.call('read', (client) => client.query<{ bytes: string }>(STORE_BYTES));
    this.size.bytes = Number(rows[0]?.bytes);
  }

  verify(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  async commit(guards: readonly Guard[], writes: readonly Write[]): Promise<boolean> {
    checkCommit(guards, writes);
    const text = commitQuery(guards, writes);
    const results = await this.call('write', (client) => client.query<{ applied: boolean }>(text));
    // Several statements give an array of results, which the driver's types leave out.
    return [results].flat().at(-1)?.rows[0]?.applied === true;
  }

  /** Every commit is synchronous. */
  sync(): Promise<void> {
    return this.calls.run(() => Promise.resolve());
  }

  close(): Promise<void> {
    return this.calls.close(() => this.pool.end());
  }

  /** Retries after a lost connection, except for a write that may have reached the server. */
  private call<T>(kind: 'read' | 'write', query: (client: pg.PoolClient) => Promise<T>): Promise<T> {
    return this.calls.run(async () => {
      const deadline = performance.now() + CALL_DEADLINE_MS;
      for (;;) {
        let client: pg.PoolClient | undefined;
        try {
          client = await this.pool.connect();
          const result = await query(client);
          client.release();
          return result;
        } catch (error) {
          client?.release(true);
          const message = `PostgreSQL: ${messageOf(error)}`;
          if (rawCodeOf(error) === DISK_FULL) {
            this.full = {
              untilMs: performance.now() + FULL_FOR_MS,
              message: `${message}; free space on the database's disk`,
            };
            throw storeError('ENOSPC', this.full.message, error);
          }
          if (kind === 'write' && [READ_ONLY, NO_PRIVILEGE].includes(rawCodeOf(error)))
            throw storeError('EROFS', `${message}; make the database writable again`, error);
          if (CORRUPT.test(rawCodeOf(error)))
            throw storeError('EUCLEAN', `${message}; stop the cluster, and run "motley store restore"`, error);
          const safeToRetry = kind === 'read' || !client;
          const shouldRetry = ROLLED_BACK.test(rawCodeOf(error)) || (safeToRetry && isConnectionError(error));
          if (!shouldRetry) throw new Error(message, { cause: error });
          if (performance.now() > deadline) throw storeError('ETIMEDOUT', message, error);
        }
        await sleep(RETRY_PAUSE_MS);
      }
    });
  }
}
