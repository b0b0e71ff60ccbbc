import { closeSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { DataDirectory, directoryProblem } from '../../dist/dataserver/directory.js';
import { readBlocks } from '../../dist/dataserver/objects/blocks.js';
import { dataPosition } from '../../dist/dataserver/objects/format.js';
import { Objects } from '../../dist/dataserver/objects/objects.js';
import { checksumBlocksPortably, checksumListBytes, checksumsOf, differingBlocks } from '../../dist/wire/checksums.js';
import { dice, KIB, MIB, noise } from '../support/data.js';

const NAME = { ino: 7, object: 9 };
const root = t.testdir();
let directories = 0;

function newDirectory() {
  const path = join(root, String(directories++));
  mkdirSync(path);
  return Object.assign(new DataDirectory(path, 'cluster', 'server'), { inMemory: false });
}

const write = (objects, offset, data) =>
  objects.use(NAME, 'create', async (object) => {
    await objects.durability.beforeChange(object, offset);
    object.write(offset, data, checksumsOf([data], offset));
  });

/** Returns the object's data, the blocks that fail their checksums, and its count of power losses. */
const inspect = (objects) =>
  objects.use(NAME, 'existing', ({ fd, header }) => {
    const data = Buffer.alloc(header.length);
    const checksums = Buffer.alloc(checksumListBytes(header.length));
    readBlocks(fd, 0, data, checksums);
    return { data, bad: differingBlocks(checksums, checksumsOf([data])), powerLossCount: header.powerLossCount };
  });

function overwriteWithoutChecksums(directory, offset, data) {
  const fd = openSync(directory.pathOf(NAME), 'r+');
  writeSync(fd, data, 0, data.length, dataPosition(offset));
  closeSync(fd);
}

t.test("the processor's checksums equal the library's", async (t) => {
  const data = noise(1, 19 * 4 * KIB);
  const checksums = Buffer.alloc(checksumListBytes(data.length));
  checksumBlocksPortably(data, checksums, 0);
  t.same(checksumsOf([data]), checksums);
  t.same(checksumsOf([Buffer.alloc(4 * KIB)]), Buffer.alloc(4), 'a hole has the checksum 0');
});

t.test('random writes, holes and truncations match a buffer, and keep the checksums valid', async (t) => {
  const objects = new Objects(newDirectory());
  const roll = dice('objects');
  const model = Buffer.alloc(10 * MIB);
  const wrong = [];
  await write(objects, 0, Buffer.alloc(1));
  for (let step = 1; step <= 150; step++) {
    const offset = roll(2) ? roll(5 * MIB) : 2 * MIB * roll(3) + 4 * KIB * roll(2);
    const length = 1 + roll([10, 9000, 4 * MIB][roll(3)]);
    const choice = roll(8);
    if (choice < 5) {
      const copied = noise(step, length).copy(model, offset);
      await write(objects, offset, model.subarray(offset, offset + copied));
    } else if (choice < 7) {
      await objects.use(NAME, 'existing', (object) => object.punch(offset, length));
      model.fill(0, offset, offset + length);
    } else {
      await objects.use(NAME, 'existing', (object) => object.truncate(offset, step));
      model.fill(0, offset);
    }
    const { data, bad } = await inspect(objects);
    if (bad.length > 0 || !Buffer.concat([data], model.length).equals(model)) wrong.push(step);
  }
  t.same(wrong, []);
});

t.test('a write that a kill has interrupted is completed, and other damage is not covered up', async (t) => {
  const directory = newDirectory();
  const objects = new Objects(directory);
  const fresh = noise('new', 16 * KIB);
  await write(objects, 0, noise('old', 16 * KIB));
  await objects.use(NAME, 'existing', (object) => object.intents.record(NAME, 0, checksumsOf([fresh])));
  overwriteWithoutChecksums(directory, 0, fresh.subarray(0, 8 * KIB));
  overwriteWithoutChecksums(directory, 12 * KIB, Buffer.from('damage'));
  t.same((await inspect(objects)).bad, [0, 1, 3]);
  const restarted = new Objects(directory);
  await restarted.replayIntent();
  t.match(await inspect(restarted), { powerLossCount: 0 });
  t.same((await inspect(restarted)).bad, [3]);
});

t.test('after a power loss, only the checksums of what was being written are recomputed', async (t) => {
  const directory = newDirectory();
  let objects = new Objects(directory);
  await write(objects, 0, noise('old', 3 * MIB));
  await objects.close();
  objects = new Objects(directory);
  await write(objects, MIB, noise('new', 4 * KIB));
  for (const offset of [4 * KIB, MIB, 2 * MIB + 8 * KIB])
    overwriteWithoutChecksums(directory, offset, Buffer.from('torn'));
  directory.powerEpoch++;
  const { bad, powerLossCount } = await inspect(new Objects(directory));
  t.same({ bad, powerLossCount }, { bad: [1], powerLossCount: 1 });
});

t.test('the directory of another server or cluster is refused, and its owner is named', async (t) => {
  const { path } = newDirectory();
  t.match(directoryProblem(path, 'other', 'server'), /belongs to cluster cluster, not to other/);
  t.match(directoryProblem(path, 'cluster', 'other'), /belongs to server server/);
  t.match(directoryProblem(root, 'cluster', 'server'), /holds other files/);
  t.throws(() => new DataDirectory(path, 'cluster', 'server'), /another data server is running/);
});
