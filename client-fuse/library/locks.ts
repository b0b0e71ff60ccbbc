import { LAST_LOCKED_BYTE } from '../../policy/locks.js';
import type { LockRequest } from '../../wire/calls/metadata.js';
import { integer, invalid } from './arguments.js';

export interface LockRange {
  /** The two kinds do not see each other. The default is "fcntl"; "flock" is for the whole file. */
  kind?: 'fcntl' | 'flock';
  start?: number;
  /** By default, to the end of the file, however far it grows. */
  length?: number;
}

export interface LockOptions extends LockRange {
  shared?: boolean;
  /** With false, a lock that another holds fails with EAGAIN. */
  wait?: boolean;
  signal?: AbortSignal;
}

export function lockRequest(owner: string, options: LockOptions): LockRequest {
  const { kind = 'fcntl', start = 0, length, shared } = options;
  if (kind !== 'fcntl' && kind !== 'flock') throw invalid('kind', '"fcntl" or "flock"', kind);
  if (kind === 'flock' && (start !== 0 || length !== undefined)) throw invalid('an flock', 'without a range', options);
  const first = BigInt(integer('start', start));
  const end = length === undefined ? LAST_LOCKED_BYTE : first + BigInt(integer('length', length, 1)) - 1n;
  return { owner, flock: kind === 'flock', exclusive: !shared, start: first, end, pid: process.pid };
}
