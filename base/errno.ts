// base/ holds the small utilities that every service uses, and knows nothing of files or clusters: errors (here),
// pooled buffers (buffers.ts), timers and tasks (timing.ts), durable writes (sync.ts) and the native addon (native.ts).
//
// An expected failure is an `FsError` with an errno name as its code. The code crosses the network unchanged, and a
// client gives its number to the kernel.
import { constants } from 'node:os';
import { z } from 'zod';

/** Linux's error numbers, and three codes of our own. A program sees those three only as EIO. */
export const ERRNO = {
  ...constants.errno,
  EUCLEAN: 117,
  EREMOTEIO: 121,
  /** The server cannot serve the call now, or the connection broke. The caller finds the right server and retries. */
  ERETRY: constants.errno.EIO,
  /** The peer refused the connection for a reason that retrying will not change. */
  EREFUSED: constants.errno.EIO,
  /** This copy was being written when its device lost power, so it may differ from the other copies. */
  ESUSPECT: constants.errno.EIO,
};

export type ErrorCode = keyof typeof ERRNO;

export const errorCode = z.custom<ErrorCode>((code) => typeof code === 'string' && Object.hasOwn(ERRNO, code));

/** An error without a stack trace, which is too costly for failures that are as common as successes. */
export class StacklessError extends Error {
  constructor(message?: string) {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
  }
}

/** An expected failure, such as ENOENT, as opposed to a bug. */
export class FsError extends StacklessError {
  constructor(
    readonly code: ErrorCode,
    message: string = code,
  ) {
    super(message);
  }
}

/** Splits a message of the form "cause; remedy". `fallback` is the remedy for a message that has none. */
export function causeAndRemedy(message: string, fallback: string): { what: string; remedy: string } {
  const separator = message.lastIndexOf('; ');
  if (separator < 0) return { what: message, remedy: fallback };
  return { what: message.slice(0, separator), remedy: message.slice(separator + 2) };
}

/** Returns the code of any library's error, such as SQLITE_BUSY, or an empty string if the error has none. */
export function rawCodeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(rawCodeOf(error));
}

/** Returns the errno name of an `FsError` or of one of Node's system errors, and EIO for any other error. */
export function codeOf(error: unknown): ErrorCode {
  return error instanceof FsError ? error.code : (errorCode.safeParse(rawCodeOf(error)).data ?? 'EIO');
}

export function messageOf(error: unknown): string {
  // A failed connection to a host with several addresses has a code and an empty message.
  return error instanceof Error ? error.message || rawCodeOf(error) : String(error);
}

/** Converts a negative result of the addon, which is -errno, to an error. `what` names the failed operation. */
export function systemError(result: number, what: string): FsError {
  const name = Object.entries(ERRNO).find(([, number]) => number === -result)?.[0];
  const code = errorCode.safeParse(name).data ?? 'EIO';
  return new FsError(code, `${what}: ${code}`);
}

/** Returns a result of the addon, or throws if that result is -errno. */
export function checkSyscall(result: number, what: string): number {
  if (result < 0) throw systemError(result, what);
  return result;
}
