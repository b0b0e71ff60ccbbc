/** The codes that mean the same on every engine. */
export type StoreErrorCode = 'ENOENT' | 'ENOSPC' | 'ETIMEDOUT' | 'EINVAL' | 'EBADF';

export function storeError(code: StoreErrorCode, message: string, cause?: unknown): NodeJS.ErrnoException {
  return Object.assign(new Error(message, cause === undefined ? {} : { cause }), { code });
}

export function closedError(): Error {
  return storeError('EBADF', 'the store is closed');
}
