import assert from 'node:assert/strict';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import t from 'tap';
import { MAX_COMMIT_BYTES } from '../../../dist/mds/store/contract.js';
import { dumpStore, loadStore, refuseUnfinishedLoad } from '../../../dist/mds/store/dump.js';
import { everything, item, open, temporaryDirectory, until } from './support.js';

async function storeOf(t, entries = []) {
  const store = await open(t, `sqlite:${join(temporaryDirectory(t), 'meta.db')}`);
  for (const entry of entries) await store.commit([], [entry]);
  return store;
}

async function dump(store, keep = () => true) {
  const output = new PassThrough();
  const [count, bytes] = await Promise.all([dumpStore(store, output, keep), buffer(output)]);
  return { count, bytes };
}

t.test('a load gives back what was kept', async (t) => {
  const many = Array.from({ length: 2500 }, (_, index) => item(`k\xff${index}`, index));
  const large = ['\x01', '\xff'].map((key) => item(key, 'v'.repeat(MAX_COMMIT_BYTES - 1)));
  const source = await storeOf(t, [...many, ...large, item('lease', 1)]);
  const { count, bytes } = await dump(source, (key) => key !== 'lease');
  const target = await storeOf(t);
  t.same([count, await loadStore(target, Readable.from([bytes]))], [2502, 2502]);
  await source.commit([], [item('lease')]);
  assert.deepEqual(await everything(target), await everything(source));
  await t.rejects(loadStore(target, Readable.from([bytes])), /not empty/);

  const empty = await storeOf(t);
  await t.rejects(loadStore(empty, Readable.from([bytes.subarray(0, -1)])), /ends too early/);
  t.same(await everything(empty), [], 'the batches before the damage are taken back');
});

t.test('a dump truncated or changed at any byte is refused, and one split at every byte is not', async (t) => {
  const { bytes } = await dump(await storeOf(t, [item('a', 'one'), item('b', 'two')]));
  const target = await storeOf(t);
  const load = (...chunks) => loadStore(target, Readable.from(chunks));
  for (let at = 0; at < bytes.length; at++) {
    const changed = Buffer.from(bytes);
    changed[at] ^= 0x10;
    for (const bad of [bytes.subarray(0, at), changed]) await assert.rejects(load(bad), /damaged|not a dump|version/);
  }
  await t.rejects(load(bytes, Buffer.from('x')), /follow its end/);
  await t.rejects(loadStore(target, createReadStream(join(temporaryDirectory(t), 'missing'))), { code: 'ENOENT' });
  t.equal(await load(...[...bytes].map((byte) => Buffer.of(byte))), 2);
});

t.test('a store is not to be used until its load has ended', async (t) => {
  const store = await storeOf(t);
  const { bytes } = await dump(store);
  const input = new PassThrough();
  const load = loadStore(store, input);
  await until(async () => (await everything(store)).length > 0);
  await t.rejects(refuseUnfinishedLoad(store), /running or was interrupted/);
  await t.rejects(loadStore(store, Readable.from([bytes])), /running or was interrupted/);
  input.end(bytes);
  t.equal(await load, 0);
  await t.resolves(refuseUnfinishedLoad(store));
});
