// The entry point of the `motley` command. It runs the subcommand that cli/program.ts selects, prints a failure as one
// line, and sets the exit status: 0 for success, 2 for a mistake on the command line, and 1 for any other failure.

import { CommanderError, InvalidArgumentError } from 'commander';
import { UsageError } from '../base/usage-error.js';
import { escapeControls, printNotice } from './cli/output.js';
import { buildProgram } from './cli/program.js';

/** Prints the error, and returns the exit status for it. */
function reportFailure(error: unknown): number {
  // Commander prints its own errors. The exception is an InvalidArgumentError from a parser that a subcommand called.
  if (error instanceof CommanderError && !(error instanceof InvalidArgumentError)) return error.exitCode === 0 ? 0 : 2;
  printNotice(`motley: ${escapeControls(error instanceof Error ? error.message : String(error))}`);
  if (process.env.MOTLEY_DEBUG) console.error(error);
  return error instanceof UsageError || error instanceof InvalidArgumentError ? 2 : 1;
}

// EPIPE means that the reader has all it wants, as in `motley status | head`, which is not a failure.
process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

try {
  const program = await buildProgram(process.argv[2]);
  await program.parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error);
}
// Flush the output, and then exit explicitly. Otherwise the process would be kept alive by the sockets of a server that
// failed half-way through its start, or by a call to a server that hangs.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write('', resolve))),
);
process.exit();
