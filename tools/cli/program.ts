import { existsSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Command } from 'commander';

/** Each file in `commands/` is one subcommand, named like the file. */
interface CommandModule {
  register(program: Command): void;
}

const COMMANDS = new URL('../commands/', import.meta.url);
const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };

/** Builds the command line. If `wanted` names a subcommand, only that one is loaded, so that it starts fast. */
export async function buildProgram(wanted = ''): Promise<Command> {
  const program = new Command('motley')
    .description('A parallel file system for clusters of unequal disks and servers.')
    .version(version)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({
      outputError: (text, write) =>
        write(
          `motley: ${text
            .replace(/^error: /, '')
            .trim()
            .replaceAll('\n', ' ')}\n`,
        ),
    });
  const known = /^[a-z]+$/.test(wanted) && existsSync(new URL(`${wanted}.js`, COMMANDS));
  const files = known ? [`${wanted}.js`] : readdirSync(COMMANDS).filter((file) => file.endsWith('.js'));
  for (const file of files) ((await import(new URL(file, COMMANDS).href)) as CommandModule).register(program);
  return program;
}
