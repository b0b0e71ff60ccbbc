import { CommanderError, InvalidArgumentError } from 'commander';
import { UsageError } from '../base/usage-error.js';
import { escapeControls, printNotice } from './cli/output.js';
import { buildProgram } from './cli/program.js';

function exitStatus(error: unknown): number {
  // Commander has printed its own errors already, but not those of a parser that an action called.
  if (error instanceof CommanderError && !(error instanceof InvalidArgumentError)) return error.exitCode === 0 ? 0 : 2;
  printNotice(`motley: ${escapeControls(error instanceof Error ? error.message : String(error))}`);
  if (process.env.MOTLEY_DEBUG) console.error(error);
  return error instanceof UsageError || error instanceof InvalidArgumentError ? 2 : 1;
}

process.stdout.on('error', (error: NodeJS.ErrnoException) => process.exit(error.code === 'EPIPE' ? 0 : 1));

try {
  await (await buildProgram(process.argv[2])).parseAsync();
} catch (error) {
  process.exitCode = exitStatus(error);
}
// A server that failed half-way through its start, or a call to one that hangs, must not keep the process alive.
await Promise.all(
  [process.stdout, process.stderr].map((stream) => new Promise((resolve) => stream.write('', resolve))),
);
process.exit();
