import { MAX_COMMIT_BYTES, MAX_COMMIT_GUARDS, MAX_COMMIT_WRITES, type Guard, type Write } from './contract.js';
import { storeError } from './errors.js';

/** In UTF-8, the longest key still fits an entry of a PostgreSQL index, which holds 2,704 bytes. */
export const MAX_KEY_LENGTH = 1024;

/** Sorts after every key: `scan('', AFTER_ALL_KEYS, limit)` starts a walk of the whole store. */
export const AFTER_ALL_KEYS = '\u0100';

// eslint-disable-next-line no-control-regex -- Keys do hold control characters.
const KEY = /^[\x01-\xff]+$/;

/** What one guard or write counts towards `MAX_COMMIT_BYTES`. */
export function bytesOf({ key, value }: Guard | Write): number {
  return key.length + (value?.length ?? 0);
}

/** Throws `EINVAL` for a commit that breaks the contract, and otherwise returns its size in bytes. */
export function checkCommit(guards: readonly Guard[], writes: readonly Write[]): number {
  checkLimit(guards.length, MAX_COMMIT_GUARDS, 'guards');
  checkLimit(writes.length, MAX_COMMIT_WRITES, 'writes');
  let bytes = 0;
  for (const guard of guards) bytes += checkItem(guard);
  const written = new Set<string>();
  for (const write of writes) {
    if (written.has(write.key))
      throw storeError('EINVAL', `a commit writes the key ${JSON.stringify(write.key)} twice`);
    written.add(write.key);
    bytes += checkItem(write);
  }
  checkLimit(bytes, MAX_COMMIT_BYTES, 'bytes');
  return bytes;
}

function checkLimit(count: number, limit: number, unit: string): void {
  if (count > limit) throw storeError('EINVAL', `a commit of ${count} ${unit} is over the limit of ${limit}`);
}

function checkItem(item: Guard | Write): number {
  if (item.key.length > MAX_KEY_LENGTH || !KEY.test(item.key)) {
    const start = JSON.stringify(item.key.slice(0, 40));
    throw storeError('EINVAL', `the key ${start} is not 1 to ${MAX_KEY_LENGTH} code points from 1 to 255`);
  }
  if (item.value?.length === 0) throw storeError('EINVAL', `the value of ${JSON.stringify(item.key)} is empty`);
  return bytesOf(item);
}
