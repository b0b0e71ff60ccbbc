import { codeOf, FsError, hasCode, messageOf } from '../../base/errno.js';
import type { Awaitable } from '../../wire/calls/table.js';
import type { Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';

function fail(error: unknown): never {
  const code = isUnwritable(error) ? codeOf(error) : hasCode(error, 'EUCLEAN') ? 'EIO' : 'ERETRY';
  throw new FsError(code, `the store: ${messageOf(error)}`);
}

function guarded<T>(read: () => Awaitable<T>): Awaitable<T> {
  try {
    const result = read();
    return result instanceof Promise ? result.catch(fail) : result;
  } catch (error) {
    return fail(error);
  }
}

/** A store that is away comes back, so its errors tell a client to wait, unless it is full, read-only or damaged. */
export function withRetryableErrors(store: Store): Store {
  return {
    networked: store.networked,
    get: (key) => guarded(() => store.get(key)),
    scan: (from, to, limit) => guarded(() => store.scan(from, to, limit)),
    commit: (fences, writes) => store.commit(fences, writes).catch(fail),
    sync: () => store.sync().catch(fail),
    snapshot: () => store.snapshot(),
    shortage: () => store.shortage(),
    maintain: () => store.maintain(),
    verify: () => store.verify(),
    close: () => store.close(),
  };
}
