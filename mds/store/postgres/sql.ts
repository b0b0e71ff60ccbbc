import type { Guard, Write } from '../contract.js';

export const SCHEMA_VERSION = 1;

export const STORE_BYTES = "SELECT pg_total_relation_size('motleyfs_kv') AS bytes";

/**
 * A row lock cannot protect an absent key, so a commit takes an advisory lock on the hash of each key: shared if the
 * key is only a guard, and exclusive if it is written. All commits take their locks in the same order, which rules out
 * deadlock. Under READ COMMITTED, the statements that follow see everything that earlier holders wrote.
 *
 * The function is stored in the database. Its parameters `fence_keys` and `fence_values` are the commit's guards.
 *
 * Query plans are cached per connection. Without `enable_seqscan = off`, a plan that was made while the table was small
 * would go on scanning all of it.
 */
const COMMIT_FUNCTION = `
  CREATE FUNCTION motleyfs_commit(fence_keys bytea[], fence_values bytea[], write_keys bytea[], write_values bytea[])
  RETURNS boolean LANGUAGE plpgsql SET enable_seqscan = off AS $$
  DECLARE
    wanted record;
  BEGIN
    FOR wanted IN
      SELECT hashtextextended(encode(key, 'hex'), 0) AS id, bool_or(written) AS written
      FROM (SELECT unnest(fence_keys), false UNION ALL SELECT unnest(write_keys), true) AS keys (key, written)
      GROUP BY 1 ORDER BY 1
    LOOP
      IF wanted.written THEN PERFORM pg_advisory_xact_lock(wanted.id);
      ELSE PERFORM pg_advisory_xact_lock_shared(wanted.id);
      END IF;
    END LOOP;
    FOR i IN 1 .. cardinality(fence_keys) LOOP
      IF (SELECT value FROM motleyfs_kv WHERE key = fence_keys[i]) IS DISTINCT FROM fence_values[i] THEN
        RETURN false;
      END IF;
    END LOOP;
    FOR i IN 1 .. cardinality(write_keys) LOOP
      IF write_values[i] IS NULL THEN DELETE FROM motleyfs_kv WHERE key = write_keys[i];
      ELSE INSERT INTO motleyfs_kv VALUES (write_keys[i], write_values[i])
           ON CONFLICT (key) DO UPDATE SET value = excluded.value;
      END IF;
    END LOOP;
    RETURN true;
  END $$`;

/** Keys are UTF-8, whose byte order is code point order. The lock lets several servers start at once. */
export const CREATE_SCHEMA = `
  SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
  SELECT pg_advisory_xact_lock(hashtextextended('motleyfs schema', 0));
  DO $create$ BEGIN
    CREATE TABLE motleyfs_format AS SELECT ${SCHEMA_VERSION} AS version;
    CREATE TABLE motleyfs_kv (key bytea PRIMARY KEY, value bytea NOT NULL) WITH (fillfactor = 85);
    ${COMMIT_FUNCTION};
  EXCEPTION WHEN duplicate_table THEN NULL;
  END $create$`;

export const READ_FORMAT = 'SELECT version, pg_is_in_recovery() AS standby FROM motleyfs_format';
export const GET = 'SELECT value FROM motleyfs_kv WHERE key = $1';
export const SCAN = 'SELECT key, value FROM motleyfs_kv WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3';

/**
 * Builds a whole commit as one message of the simple protocol; its last result has the column `applied`. The server
 * takes no lock before it has the whole message, and commits without waiting for the client, so a paused client blocks
 * nobody. With query parameters, the server would hold the locks until a later message. Keys and values appear in the
 * text only as hexadecimal digits, so they need no escaping.
 */
export function commitQuery(guards: readonly Guard[], writes: readonly Write[]): string {
  const columns = [guards, writes].flatMap((items) => [
    byteaArray(items.map(({ key }) => Buffer.from(key))),
    byteaArray(items.map(({ value }) => value)),
  ]);
  return `SET TRANSACTION ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '5s';
    SELECT motleyfs_commit(${columns.join(', ')}) AS applied,
      CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`;
}

/** Dollar quotes read the same whatever `standard_conforming_strings` is. */
function byteaArray(items: readonly (Buffer | undefined)[]): string {
  return `$$\{${items.map((item) => (item ? `\\\\x${item.toString('hex')}` : 'NULL')).join(',')}}$$`;
}
