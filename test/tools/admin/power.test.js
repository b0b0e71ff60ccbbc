import fc from 'fast-check';
import t from 'tap';
import { joinCommand, splitCommand } from '../../../dist/tools/admin/power/hook-command.js';

t.same(splitCommand(` wake  -H {host} 'two words' a"b c"d ''`), ['wake', '-H', '{host}', 'two words', 'ab cd', '']);
t.same(splitCommand('echo $HOME;`id` *|\\'), ['echo', '$HOME;`id`', '*|\\'], 'only quotes and spaces are special');
t.same(
  splitCommand(String.raw`a\ b "c\\d\" $'\n' $"e" %5C 100%`),
  ['a\\', 'b', 'c\\\\d\\', '$\\n', '$e', '%5C', '100%'],
  "a shell's escapes and percent signs are ordinary characters",
);
t.same(splitCommand('a\u00a0b\f"c\u00a0d"'), ['a', 'b', 'c\u00a0d'], 'any white space outside quotes separates words');
t.same(splitCommand(''), []);
t.throws(() => splitCommand(`say "it's`), /not closed/);
t.throws(() => splitCommand(`'' x`), /name is empty/);

const word = fc.string({ unit: fc.constantFrom(...`ab '"$%\\\n\u00a0`) });
const roundTrip = fc.property(fc.array(word), (args) => {
  const words = ['program', ...args];
  return JSON.stringify(splitCommand(joinCommand(words))) === JSON.stringify(words);
});
t.doesNotThrow(() => fc.assert(roundTrip, { seed: 1 }), 'a command that is shown can be given again');
