type Method = (fields: object, message: string) => void;

/** The part of pino's logger that the services use. */
export interface Log {
  info: Method;
  warn: Method;
  error: Method;
}

function discard(): void {
  // The owner of `nullLog` has chosen to keep no log.
}

export const nullLog: Log = { info: discard, warn: discard, error: discard };
