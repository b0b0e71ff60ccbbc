import { constants } from 'node:os';
import { z } from 'zod';

/** Linux's error numbers, with three of our own that no program ever sees. */
export const ERRNO = {
  ...constants.errno,
  EUCLEAN: 117,
  EREMOTEIO: 121,
  /** The server does not serve this now, or the connection broke: the caller finds the right server and repeats. */
  ERETRY: constants.errno.EIO,
  /** The peer refused the connection for a reason that waiting will not mend. */
  EREFUSED: constants.errno.EIO,
  /** One of several copies was being written when its device lost power, so they may differ. */
  ESUSPECT: constants.errno.EIO,
};

export type ErrorCode = keyof typeof ERRNO;

export const errorCode = z.custom<ErrorCode>((code) => typeof code === 'string' && Object.hasOwn(ERRNO, code));

/** Takes no stack trace, for what is thrown as often as a call succeeds. */
export class StacklessError extends Error {
  constructor(message?: string) {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 0;
    super(message);
    Error.stackTraceLimit = limit;
  }
}

/** An expected failure. */
export class FsError extends StacklessError {
  constructor(
    readonly code: ErrorCode,
    message: string = code,
  ) {
    super(message);
  }
}

/** Splits one of our messages, which read "cause; remedy". */
export function causeAndRemedy(message: string, fallback: string): { what: string; remedy: string } {
  const cut = message.lastIndexOf('; ');
  return cut < 0
    ? { what: message, remedy: fallback }
    : { what: message.slice(0, cut), remedy: message.slice(cut + 2) };
}

/** The code of any library's error, such as SQLITE_BUSY; empty if it has none. */
export function rawCodeOf(error: unknown): string {
  return error instanceof Error && 'code' in error ? String(error.code) : '';
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(rawCodeOf(error));
}

/** The code of one of our errors or of Node's; EIO for anything else. */
export function codeOf(error: unknown): ErrorCode {
  return error instanceof FsError ? error.code : (errorCode.safeParse(rawCodeOf(error)).data ?? 'EIO');
}

export function messageOf(error: unknown): string {
  // A failed connection to a host with several addresses has a code and an empty message.
  return error instanceof Error ? error.message || rawCodeOf(error) : String(error);
}

/** The error for a negative result of the addon. */
export function systemError(result: number, what: string): FsError {
  const code = errorCode.safeParse(Object.entries(ERRNO).find(([, number]) => number === -result)?.[0]).data ?? 'EIO';
  return new FsError(code, `${what}: ${code}`);
}

/** Passes a result of the addon through, unless it is an error. */
export function checkSyscall(result: number, what: string): number {
  if (result < 0) throw systemError(result, what);
  return result;
}
