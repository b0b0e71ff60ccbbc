import fc from 'fast-check';
import t from 'tap';
import { joinWords, splitWords } from '../../../dist/tools/power/words.js';

t.same(splitWords(` wake  -H {host} 'two words' a"b c"d ''`), ['wake', '-H', '{host}', 'two words', 'ab cd', '']);
t.same(splitWords('echo $HOME;`id` *|\\'), ['echo', '$HOME;`id`', '*|\\'], 'only quotes and spaces are special');
t.same(splitWords(''), []);
t.throws(() => splitWords(`say "it's`), /not closed/);
t.throws(() => splitWords(`'' x`), /name is empty/);

const word = fc.string({ unit: fc.constantFrom(...`ab '"$\\\n`) });
const roundTrip = fc.property(fc.array(word), (args) => {
  const words = ['program', ...args];
  return JSON.stringify(splitWords(joinWords(words))) === JSON.stringify(words);
});
t.doesNotThrow(() => fc.assert(roundTrip, { seed: 1 }), 'a command that is shown can be given again');
