import { hasCode } from '../../base/errno.js';

/** The codes that mean the same on every engine. */
export type StoreErrorCode = 'ENOENT' | 'ENOSPC' | 'EROFS' | 'EUCLEAN' | 'ESTALE' | 'ETIMEDOUT' | 'EINVAL' | 'EBADF';

export function storeError(code: StoreErrorCode, message: string, cause?: unknown): NodeJS.ErrnoException {
  return Object.assign(new Error(message, cause === undefined ? {} : { cause }), { code });
}

export function closedError(): Error {
  return storeError('EBADF', 'the store is closed');
}

/** Whether the store is full or read-only. It has then applied nothing of the commit, and would refuse a retry too. */
export function isUnwritable(error: unknown): boolean {
  return hasCode(error, 'ENOSPC', 'EROFS');
}
