import { fsyncSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import t from 'tap';
import { FADV_DONTNEED, FADV_RANDOM, native, RWF_NOWAIT } from '../../dist/base/native.js';
import { Scheduler } from '../../dist/dataserver/device/scheduler.js';
import { readBlocks } from '../../dist/dataserver/objects/blocks.js';
import { prefetch } from '../../dist/dataserver/objects/page-cache.js';
import { AS_ROOT, fileOnDevice, KIB, MIB } from '../support/data.js';

const OLD_KERNEL = native.cachedBytes(-1, 0, 0) === -constants.errno.ENOSYS && { skip: 'it needs Linux 6.5' };

t.test(
  'a read that misses the page cache starts no I/O, which would bypass the fair queue',
  OLD_KERNEL || AS_ROOT,
  async (t) => {
    const { fd } = await fileOnDevice(t);
    writeSync(fd, Buffer.alloc(MIB, 1));
    fsyncSync(fd);
    for (const advice of [FADV_DONTNEED, FADV_RANDOM]) native.fadvise(fd, 0, 0, advice);
    const isCached = (offset) => readBlocks(fd, offset, Buffer.alloc(4 * KIB), Buffer.alloc(4), RWF_NOWAIT);

    t.notOk(isCached(64 * KIB));
    t.equal(await prefetch(fd, 64 * KIB, 4 * KIB), 2, 'the checksums and the block are still to be read');
    t.ok(isCached(64 * KIB));
    t.notOk(isCached(512 * KIB));
    t.equal(
      await prefetch(fd, 512 * KIB, 4 * KIB),
      1,
      'for another block of the segment, the checksums are cached already',
    );
  },
);

t.test('a disk that users share is given one slow request at a time', async (t) => {
  const countDispatched = (uids) => {
    const scheduler = new Scheduler(16, 0.01);
    const started = [];
    for (const uid of uids) void scheduler.run(uid, 0.008, () => new Promise(() => started.push(uid)));
    return started.length;
  };
  t.equal(countDispatched([1, 1, 1]), 2, 'a lone user keeps it busy');
  t.equal(countDispatched([1, 2, 1]), 1);
});
