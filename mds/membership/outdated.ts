// A store is outdated when the cluster has seen a later state of it, for example after an old copy was put back.
import { FsError } from '../../base/errno.js';
import { OUTDATED_KEY } from '../keys.js';
import type { Store } from '../store/contract.js';

export const OUTDATED_MESSAGE = 'the store is outdated';

/** The server must exit: whatever it did with this store would be lost, or would destroy newer data. */
export class UnusableStoreError extends FsError {
  constructor(message: string) {
    super('EREFUSED', message);
  }
}

export function outdatedError(reason: string): UnusableStoreError {
  const remedy = 'run "motley store restore" on the stopped cluster, unless you can give it its current store back';
  return new UnusableStoreError(`${OUTDATED_MESSAGE}: ${reason}; ${remedy}`);
}

/** Keeps every server from using the store, now and at later starts. Returns the error to throw. */
export async function markOutdated(store: Store, reason: string): Promise<UnusableStoreError> {
  try {
    await store.commit([{ key: OUTDATED_KEY, value: undefined }], [{ key: OUTDATED_KEY, value: Buffer.from(reason) }]);
    await store.sync();
  } catch {
    // A store that cannot record the mark cannot record any other change either, so it does no harm unmarked.
  }
  return outdatedError(reason);
}
