// Runs the examples of the manual. See "The test suite" in docs/testing.md.
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildProgram } from '../../../dist/tools/cli/program.js';
import { sh, shell, TestCluster } from '../../support/cluster.js';
import { MOTLEY } from '../../support/command.js';
import { blocksOf, PAGES } from './pages.js';

/** Runs `script` in an empty directory, where `./cluster` is stopped when the test ends. */
function inEmptyDirectory(t, run, script) {
  const cluster = new TestCluster();
  t.teardown(() => cluster.destroy());
  mkdirSync(join(cluster.root, 'bin'));
  symlinkSync(MOTLEY, join(cluster.root, 'bin/motley'));
  return run(`cd "$1"; PATH="$1/bin:$PATH"; unset MOTLEY_CLUSTER\n${script}`, cluster.root);
}

/** Throws if a `motley` command line names a command or a flag that does not exist. */
function checkCommandLine(program, line) {
  let command = program;
  for (const word of line.split(/\s+/).slice(1)) {
    const subcommand = command.commands.find((each) => each.name() === word);
    const isFlag = /^--?[a-z]/i.test(word);
    if (subcommand) command = subcommand;
    else if (isFlag && word !== '--help' && !command.options.some(({ long, short }) => [long, short].includes(word)))
      throw new Error(`"${line}" has the unknown flag ${word}`);
    else if (/^[a-z]+$/.test(word) && command.commands.length > 0)
      throw new Error(`"${line}" has the unknown command ${word}`);
  }
}

t.test('every command and flag that the manual names exists', async (t) => {
  const program = await buildProgram();
  const lines = PAGES.flatMap(({ text }) => text.replaceAll('\\\n', ' ').match(/(?<![\w/.-])motley [^`\n;)>]+/g) ?? []);
  const commandLines = lines.filter((line) => !line.startsWith('motley COMMAND'));
  t.ok(commandLines.length > 100, 'the commands were found');
  for (const line of commandLines) checkCommandLine(program, line.trim());
  t.throws(() => checkCommandLine(program, 'motley layout get --equal'), /unknown flag/);
  t.throws(() => checkCommandLine(program, 'motley layout show'), /unknown command/);
});

t.jobs = 2;
for (const page of PAGES) {
  const blocks = blocksOf(page).filter(({ notRun }) => !notRun);

  const script = blocks.flatMap(({ language, code }) => (language === 'sh' ? [code] : [])).join('\n');
  if (script !== '') {
    t.test(`the commands of ${page.path} work in their order`, async (t) => {
      const { status, stderr } = await inEmptyDirectory(t, shell, `set -x\n${script}`);
      t.equal(status, 0, 'all succeed', { stderr });
    });
  }

  for (const { code } of blocks.filter(({ language }) => language === 'console')) {
    t.test(`a command of ${page.path} prints what the page shows`, async (t) => {
      const [, command, output] = /^\$ (.*?[^\\])\n(.*)$/s.exec(code);
      t.equal(await inEmptyDirectory(t, sh, command), output);
    });
  }
}
