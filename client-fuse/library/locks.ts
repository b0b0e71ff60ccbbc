import { LAST_LOCKED_BYTE } from '../../policy/locks.js';
import type { LockRequest } from '../../wire/calls/metadata.js';
import { checkInteger, invalidArgument } from './arguments.js';

export interface LockRange {
  /**
   * Locks of the two kinds never conflict with each other. The default is "fcntl". An "flock" covers the whole file.
   */
  kind?: 'fcntl' | 'flock';
  start?: number;
  /** By default, the lock extends to the end of the file, however far it grows. */
  length?: number;
}

export interface LockOptions extends LockRange {
  shared?: boolean;
  /** If this is false, the call fails with EAGAIN instead of waiting for a conflicting lock. */
  wait?: boolean;
  signal?: AbortSignal;
}

export function lockRequest(owner: string, options: LockOptions): LockRequest {
  const { kind = 'fcntl', start = 0, length, shared } = options;
  if (kind !== 'fcntl' && kind !== 'flock') throw invalidArgument('kind', '"fcntl" or "flock"', kind);
  if (kind === 'flock' && (start !== 0 || length !== undefined))
    throw invalidArgument('an flock', 'without a range', options);
  const first = BigInt(checkInteger('start', start));
  const end = length === undefined ? LAST_LOCKED_BYTE : first + BigInt(checkInteger('length', length, 1)) - 1n;
  return { owner, flock: kind === 'flock', exclusive: !shared, start: first, end, pid: process.pid };
}
