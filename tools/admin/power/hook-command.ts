import { InvalidArgumentError } from 'commander';

const WORD = /(?:[^\s'"]|'[^']*'|"[^"]*")+/g;
const QUOTED = /'([^']*)'|"([^"]*)"/g;

/** Splits a command at spaces outside quotes. Nothing else is special, since no shell will see it. */
export function splitCommand(command: string): string[] {
  if (command.replace(WORD, '').trim() !== '') throw new InvalidArgumentError('A quote is not closed; close it.');
  const words = (command.match(WORD) ?? []).map((word) => word.replace(QUOTED, '$1$2'));
  if (words[0] === '') throw new InvalidArgumentError("The program's name is empty; give one.");
  return words;
}

/** For showing a command: `splitWords` gives the same words again. */
export function joinCommand(words: readonly string[]): string {
  return words.map((word) => (/^[^\s'"]+$/.test(word) ? word : `'${word.replaceAll("'", `'"'"'`)}'`)).join(' ');
}
