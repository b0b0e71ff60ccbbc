import fc from 'fast-check';
import t from 'tap';
import { joinCommand, splitCommand } from '../../../dist/tools/admin/power/hook-command.js';

t.same(splitCommand(` wake  -H {host} 'two words' a"b c"d ''`), ['wake', '-H', '{host}', 'two words', 'ab cd', '']);
t.same(splitCommand('echo $HOME;`id` *|\\'), ['echo', '$HOME;`id`', '*|\\'], 'only quotes and spaces are special');
t.same(splitCommand(''), []);
t.throws(() => splitCommand(`say "it's`), /not closed/);
t.throws(() => splitCommand(`'' x`), /name is empty/);

const word = fc.string({ unit: fc.constantFrom(...`ab '"$\\\n`) });
const roundTrip = fc.property(fc.array(word), (args) => {
  const words = ['program', ...args];
  return JSON.stringify(splitCommand(joinCommand(words))) === JSON.stringify(words);
});
t.doesNotThrow(() => fc.assert(roundTrip, { seed: 1 }), 'a command that is shown can be given again');
