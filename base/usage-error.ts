/** The command line is wrong: exit status 2. Any other error gives 1. Both print their message as one line. */
export class UsageError extends Error {}
