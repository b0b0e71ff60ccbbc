import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import t from 'tap';
import { syncData } from '../../dist/base/sync.js';
import { AS_ROOT, fileOnDevice } from '../support/data.js';

t.test('a sync fails if its file system has shut down before it ended', AS_ROOT, async (t) => {
  const { device, fd } = await fileOnDevice(t);
  fs.writeSync(fd, 'data');
  await t.resolves(syncData(fd));

  // The real race in the kernel needs a slow device. This mock has the same outcome: the sync reports success on a
  // file system that has shut down.
  const { fdatasync } = fs;
  fs.fdatasync = (fd, done) => fdatasync(fd, (error) => device.losePower().then(() => done(error)));
  syncBuiltinESMExports();
  await t.rejects(syncData(fd), { code: 'EIO' });
});
