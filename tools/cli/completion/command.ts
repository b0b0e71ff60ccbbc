import { Argument, type Command } from 'commander';
import { examples } from '../help.js';
import { print } from '../output.js';
import { buildProgram } from '../program.js';
import { bashCompletion } from './bash.js';

export function register(program: Command): void {
  program
    .command('completion')
    .description('Print a script that makes the Tab key complete commands, options and paths.')
    .addArgument(new Argument('[SHELL]', 'the shell to print the script for').choices(['bash']).default('bash'))
    .addHelpText(
      'after',
      examples('source <(motley completion)', 'motley completion bash > /etc/bash_completion.d/motley'),
    )
    // `program` has only this subcommand loaded, so build another that has them all.
    .action(async () => print(bashCompletion(await buildProgram())));
}
