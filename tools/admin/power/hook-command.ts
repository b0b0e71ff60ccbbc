// Converts between a hook's command line and its words. A hook runs without a shell, so only quotes and white space
// have a special meaning.
import { InvalidArgumentError } from 'commander';
import { join, split } from 'shlex';

/** Splits a command at white space outside quotes. A backslash or a dollar sign is an ordinary character. */
export function splitCommand(command: string): string[] {
  // shlex separates words only at spaces, tabs and line ends, but any white space outside quotes must separate them.
  const spaced = command.replace(/('[^']*'|"[^"]*")|\s/g, (_, quoted?: string) => quoted ?? ' ');
  // shlex would interpret \ and $'…' as a shell does, so they pass through it percent-encoded.
  const encoded = spaced.replace(/[\\$%]/g, encodeURIComponent);
  let words: string[];
  try {
    words = split(encoded).map(decodeURIComponent);
  } catch {
    // With the backslashes hidden, an unclosed quote is the only input that shlex refuses.
    throw new InvalidArgumentError('A quote is not closed; close it.');
  }
  if (words[0] === '') throw new InvalidArgumentError("The program's name is empty; give one.");
  return words;
}

/** Quotes a command for display. `splitCommand` turns the result into the same words again. */
export function joinCommand(words: readonly string[]): string {
  return join(words);
}
