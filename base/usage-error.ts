/** The command line is wrong. The command exits with status 2, and with 1 for any other error. Both print one line. */
export class UsageError extends Error {}
