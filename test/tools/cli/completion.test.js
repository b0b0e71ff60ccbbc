import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { buildProgram } from '../../../dist/tools/cli/program.js';
import { sh, until } from '../../support/cluster.js';
import { motley } from '../../support/command.js';
import { needs, onPath } from '../../support/needs.js';

const dir = t.testdir({ 'my cluster': {}, 'my file': '', disk: {}, 'report.html': '' });
const script = join(dir, 'script.bash');
writeFileSync(script, (await motley(['completion'])).stdout);

/** Lists every command that `--help` leads to, with the words that name it. */
function commandsFrom(command, words = []) {
  const listed = command.createHelp().visibleCommands(command);
  const children = command.commands.filter((child) => listed.includes(child));
  return children.flatMap((child) => {
    const path = [...words, child.name()];
    return [[path, child], ...commandsFrom(child, path)];
  });
}
const commands = commandsFrom(await buildProgram());

/** Returns what the script offers for the last of `words`. */
async function completionsOf(...words) {
  const call = 'source "$1"; shift; COMP_WORDS=(motley "$@"); COMP_CWORD=$#; _motley; echo "${COMPREPLY[@]}"';
  return (await sh(call, script, ...words)).split(/\s+/).filter(Boolean);
}

t.test('the help of every command has an example of it', async (t) => {
  t.ok(commands.some(([words]) => words.join(' ') === 'layout get'));
  for (const [words, command] of commands) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    t.match(help, new RegExp(`^Examples?:\\n(  .*\\n)*  .*motley ${words.join(' ')}\\b`, 'm'), words.join(' '));
  }
});

t.test('every command, option and choice is offered', async (t) => {
  for (const [words, command] of commands) {
    t.ok((await completionsOf(...words.slice(0, -1), '')).includes(words.at(-1)), words.join(' '));
    const options = command.createHelp().visibleOptions(command);
    const flags = options.flatMap(({ short, long }) => [short, long].filter(Boolean));
    t.same(await completionsOf(...words, '-'), flags);
    for (const { long, argChoices } of options)
      if (argChoices) t.same(await completionsOf(...words, long, ''), argChoices);
  }
});

t.test("an option's value is not taken for a command or an argument", async (t) => {
  t.same(await completionsOf('top', '--count', ''), []);
  t.same(await completionsOf('top', '--cluster', 'layout', '--j'), ['--json']);
  t.same(await completionsOf('top', '--count', '=', '3', '--j'), ['--json']);
  t.same(await completionsOf('top', '$(false)]', '@', '--j'), ['--json']);
  t.match(await motley(['completion', 'fish']), { status: 2, stderr: /bash/ });
});

t.test('the Tab key completes in an interactive bash', needs('script', onPath('script')), async (t) => {
  const typed = {
    'lay\tg\t': 'layout|get',
    'status --cluster my\t': 'status|--cluster|my cluster/',
    'status --cluster=di\t': 'status|--cluster=disk/',
    'layout get my\\ f\t': 'layout|get|my file',
    'probe --html re\t': 'probe|--html|report.html',
    'mount --driver=fu\tdi\t': 'mount|--driver=fuse-native|disk/',
    'up --data h\tdi\t': 'up|--data|hdd:disk/',
  };
  const env = { PATH: process.env.PATH, TERM: 'dumb', INPUTRC: '/dev/null', HISTFILE: '/dev/null', PS1: 'ready> ' };
  const bash = spawn('script', ['-qec', `exec env PS1='ready> ' bash --norc -i`, '/dev/null'], {
    cwd: dir,
    env,
    timeout: 60_000,
  });
  let output = '';
  bash.stdout.on('data', (text) => (output += text));
  await until('bash prompts', () => output.includes('ready> '));
  const lines = Object.keys(typed).map((keys) => `motley ${keys}\n`);
  bash.stdin.write(`source script.bash; motley() { local IFS='|'; echo "got $*"; }\n${lines.join('')}exit\n`);
  await once(bash, 'close');
  t.same(output.match(/(?<=^got )[^\r\n]*/gm), Object.values(typed));
});

t.test('--version is that of the package', async (t) => {
  const { version } = JSON.parse(readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'));
  t.match(await motley(['--version']), { status: 0, stdout: `${version}\n` });
  t.ok((await completionsOf('-')).includes('--version'));
});
