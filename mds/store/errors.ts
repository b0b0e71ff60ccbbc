/** The codes that mean the same on every engine. */
export type StoreErrorCode = 'ENOENT' | 'ENOSPC' | 'ETIMEDOUT' | 'EINVAL' | 'EBADF';

export function storeError(code: StoreErrorCode, message: string, cause?: unknown): NodeJS.ErrnoException {
  return Object.assign(new Error(message, cause === undefined ? {} : { cause }), { code });
}

export function closedError(): Error {
  return storeError('EBADF', 'the store is closed');
}

export function codeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

export function messageOf(error: unknown): string {
  // A failed connection to a host with several addresses has a code and an empty message.
  return error instanceof Error ? error.message || codeOf(error) : String(error);
}
