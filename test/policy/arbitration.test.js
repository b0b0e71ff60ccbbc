import t from 'tap';
import { chooseCorrectCopy } from '../../dist/policy/arbitration.js';

/** In `blocks`, a dot is a hole. */
const copy = (blocks, more) => ({ blocks, suspect: false, version: 1, ...more });
const differences = {
  differ: (a, b) => a.blocks !== b.blocks,
  differsOnlyByHoles: (a, b) =>
    a.blocks !== b.blocks && [...a.blocks].every((block, at) => '.' === block || block === b.blocks[at]),
};

for (const [name, copies, right, eitherIsRight = false] of [
  ['a copy that lost power yields', [copy('ab', { suspect: true, version: 2 }), copy('xy')], 'xy'],
  ['two old copies yield to a newer one', [copy('ab'), copy('ab'), copy('xy', { version: 2 })], 'xy'],
  ['a hole yields to data', [copy('a.'), copy('ab')], 'ab'],
  ['one yields to two', [copy('ab'), copy('xy'), copy('xy')], 'xy'],
  ['nothing is chosen without evidence', [copy('ab'), copy('xy')], undefined],
  ['holes on both sides are no evidence', [copy('a.'), copy('.b')], undefined],
]) {
  t.test(name, async (t) => {
    for (const order of [copies, copies.toReversed()])
      t.equal(chooseCorrectCopy(order, differences, eitherIsRight)?.blocks, right);
  });
}
t.ok(chooseCorrectCopy([copy('ab'), copy('xy')], differences, true), 'after unacknowledged writes either copy will do');
