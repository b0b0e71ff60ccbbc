import { getSystemErrorMap } from 'node:util';
import { ERRNO, FsError } from '../../base/errno.js';

export type PathLike = string | Uint8Array;

/** What a failed call throws. It has the fields of Node's own. */
export interface SystemError extends Error {
  code: string;
  /** Negative, as in Node. */
  errno: number;
  syscall: string;
  path?: string;
  dest?: string;
}

/** Describes a call for its error message. */
export interface Call {
  syscall: string;
  path?: PathLike;
  dest?: PathLike;
}

const DESCRIPTIONS = getSystemErrorMap();

export const textOf = (path: PathLike): string => (typeof path === 'string' ? path : Buffer.from(path).toString());

/**
 * Converts an `FsError` into an error like Node's. Any other error, such as that of a bad argument, is returned as it
 * is.
 */
export function asSystemError(error: unknown, { syscall, path, dest }: Call): unknown {
  if (!(error instanceof FsError)) return error;
  const errno = -ERRNO[error.code];
  const [code, description] = DESCRIPTIONS.get(errno) ?? [error.code, error.message];
  const paths: { path?: string; dest?: string } = {};
  if (path !== undefined) paths.path = textOf(path);
  if (dest !== undefined) paths.dest = textOf(dest);
  const quoted = Object.values(paths).map((text) => ` '${text}'`);
  const options = error.message === error.code ? undefined : { cause: error };
  const failure = new Error(`${code}: ${description}, ${syscall}${quoted.join(' ->')}`, options);
  return Object.assign(failure, { errno, code, syscall, ...paths }) satisfies SystemError;
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (!signal?.aborted) return;
  const error = new Error('The operation was aborted', { cause: signal.reason });
  throw Object.assign(error, { name: 'AbortError', code: 'ABORT_ERR' });
}
