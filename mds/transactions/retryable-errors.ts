import { codeOf, FsError, hasCode, messageOf } from '../../base/errno.js';
import type { Awaitable } from '../../base/timing.js';
import type { Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';

function clientCodeOf(error: unknown): ReturnType<typeof codeOf> {
  if (isUnwritable(error)) return codeOf(error);
  return hasCode(error, 'EUCLEAN') ? 'EIO' : 'ERETRY';
}

function rethrowForClient(error: unknown): never {
  throw new FsError(clientCodeOf(error), `the store: ${messageOf(error)}`);
}

function withClientErrors<T>(read: () => Awaitable<T>): Awaitable<T> {
  try {
    const result = read();
    return result instanceof Promise ? result.catch(rethrowForClient) : result;
  } catch (error) {
    return rethrowForClient(error);
  }
}

/**
 * Wraps a store so that its errors can be passed on to clients. An unreachable store is expected to come back, so its
 * errors become ERETRY. Only a store that is full, read-only or damaged makes a client's call fail.
 */
export function withRetryableErrors(store: Store): Store {
  return {
    networked: store.networked,
    get: (key) => withClientErrors(() => store.get(key)),
    scan: (from, to, limit) => withClientErrors(() => store.scan(from, to, limit)),
    commit: (guards, writes) => store.commit(guards, writes).catch(rethrowForClient),
    sync: () => store.sync().catch(rethrowForClient),
    snapshot: () => store.snapshot(),
    shortage: () => store.shortage(),
    hasRoomForData: () => store.hasRoomForData(),
    maintain: () => store.maintain(),
    verify: () => store.verify(),
    close: () => store.close(),
  };
}
