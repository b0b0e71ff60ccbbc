import { Argument, type Command } from 'commander';
import { examples } from '../cli/help.js';
import { print } from '../cli/output.js';
import { buildProgram } from '../cli/program.js';
import { bashCompletion } from '../completion/bash.js';

export function register(program: Command): void {
  program
    .command('completion')
    .description('Print a script that makes the Tab key complete commands, options and paths.')
    .addArgument(new Argument('[SHELL]', 'the shell that will read it').choices(['bash']).default('bash'))
    .addHelpText(
      'after',
      examples('source <(motley completion)', 'motley completion bash > /etc/bash_completion.d/motley'),
    )
    // `program` has only this command loaded.
    .action(async () => print(bashCompletion(await buildProgram())));
}
