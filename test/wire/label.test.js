import assert from 'node:assert/strict';
import t from 'tap';
import { instantiateLayout } from '../../dist/policy/layout/file-layout.js';
import { decodeLabel, encodeLabel } from '../../dist/wire/model/label.js';

function labelOf(servers) {
  const stripes = Array.from({ length: servers }, (_, at) => ({
    server: `hdd${at}`,
    mirror: `ssd${at}`,
    bytes: 4096 * (at + 1),
  }));
  const layout = instantiateLayout([{ start: 0, stripes }], 2, 2 ** 40, 'a reason');
  return { epoch: 3, generation: 2 ** 33, layout, mode: 0o100640, uid: 4_000_000_000, gid: 7 };
}

t.test('short and long labels survive encoding and decoding', async (t) => {
  for (const label of [1, 4, 200].map(labelOf)) t.same(decodeLabel(encodeLabel(label)), label);
});

t.test('a label that is truncated, changed at any byte or zeroed is rejected', async (t) => {
  const bytes = encodeLabel(labelOf(2));
  for (let at = 0; at < bytes.length; at++) {
    const changed = Buffer.from(bytes);
    changed[at] ^= 1;
    for (const bad of [changed, bytes.subarray(0, at)]) assert.equal(decodeLabel(bad), undefined);
  }
  t.equal(decodeLabel(Buffer.alloc(100)), undefined);
});
