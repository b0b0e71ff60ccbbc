import { codeOf, FsError, hasCode, messageOf } from '../../base/errno.js';
import type { Awaitable } from '../../wire/calls/table.js';
import type { Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';

function rethrowForClient(error: unknown): never {
  const code = isUnwritable(error) ? codeOf(error) : hasCode(error, 'EUCLEAN') ? 'EIO' : 'ERETRY';
  throw new FsError(code, `the store: ${messageOf(error)}`);
}

function withClientErrors<T>(read: () => Awaitable<T>): Awaitable<T> {
  try {
    const result = read();
    return result instanceof Promise ? result.catch(rethrowForClient) : result;
  } catch (error) {
    return rethrowForClient(error);
  }
}

/** A store that is away comes back, so its errors tell a client to wait, unless it is full, read-only or damaged. */
export function withRetryableErrors(store: Store): Store {
  return {
    networked: store.networked,
    get: (key) => withClientErrors(() => store.get(key)),
    scan: (from, to, limit) => withClientErrors(() => store.scan(from, to, limit)),
    commit: (guards, writes) => store.commit(guards, writes).catch(rethrowForClient),
    sync: () => store.sync().catch(rethrowForClient),
    snapshot: () => store.snapshot(),
    shortage: () => store.shortage(),
    maintain: () => store.maintain(),
    verify: () => store.verify(),
    close: () => store.close(),
  };
}
