import type { Awaitable } from '../../wire/calls/table.js';
import { codeOf, FsError, messageOf } from '../../wire/errno.js';
import type { Store } from '../store/contract.js';

function fail(error: unknown): never {
  throw new FsError(codeOf(error) === 'ENOSPC' ? 'ENOSPC' : 'ERETRY', `the store: ${messageOf(error)}`);
}

function guarded<T>(read: () => Awaitable<T>): Awaitable<T> {
  try {
    const result = read();
    return result instanceof Promise ? result.catch(fail) : result;
  } catch (error) {
    return fail(error);
  }
}

/** A store that is away comes back or is failed over, so its errors tell a client to wait, unless it is full. */
export function patient(store: Store): Store {
  return {
    networked: store.networked,
    get: (key) => guarded(() => store.get(key)),
    scan: (from, to, limit) => guarded(() => store.scan(from, to, limit)),
    commit: (fences, writes) => store.commit(fences, writes).catch(fail),
    sync: () => store.sync().catch(fail),
    close: () => store.close(),
  };
}
