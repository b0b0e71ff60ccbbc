type Method = (fields: object, message: string) => void;

/** The part of pino's logger that the services use. */
export interface Log {
  info: Method;
  warn: Method;
  error: Method;
}

export const nullLog: Log = { info() {}, warn() {}, error() {} };
