import t from 'tap';
import { chooseCorrectCopy } from '../../../dist/policy/layout/arbitration.js';

/** In `blocks`, a dot is a hole. */
const copy = (blocks, more) => ({ blocks, suspect: false, version: 1, ...more });
const differences = {
  differ: (a, b) => a.blocks !== b.blocks,
  differsOnlyByHoles: (a, b) =>
    a.blocks !== b.blocks && [...a.blocks].every((block, at) => '.' === block || block === b.blocks[at]),
};

for (const [name, copies, right, eitherIsRight = false] of [
  ['a copy that lost power loses to one that did not', [copy('ab', { suspect: true, version: 2 }), copy('xy')], 'xy'],
  ['two old copies lose to a newer one', [copy('ab'), copy('ab'), copy('xy', { version: 2 })], 'xy'],
  ['a hole loses to data', [copy('a.'), copy('ab')], 'ab'],
  ['two equal copies outvote a third', [copy('ab'), copy('xy'), copy('xy')], 'xy'],
  ['no copy is chosen if nothing shows which is correct', [copy('ab'), copy('xy')], undefined],
  ['no copy is chosen if both have holes', [copy('a.'), copy('.b')], undefined],
]) {
  t.test(name, async (t) => {
    for (const order of [copies, copies.toReversed()])
      t.equal(chooseCorrectCopy(order, differences, eitherIsRight)?.blocks, right);
  });
}
t.ok(chooseCorrectCopy([copy('ab'), copy('xy')], differences, true), 'after unacknowledged writes either copy will do');
