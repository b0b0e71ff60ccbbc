import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { syncData } from '../../dist/wire/sync.js';
import { AS_ROOT, cuttableDevice } from '../support/data.js';

t.test('a sync fails if its file system has shut down before it ended', AS_ROOT, async (t) => {
  const root = fs.mkdtempSync(join(tmpdir(), 'motley-'));
  const device = await cuttableDevice(root, 'disk', '32M');
  const fd = fs.openSync(join(device.path, 'file'), 'w+');
  t.teardown(async () => {
    fs.closeSync(fd);
    await device.release();
    fs.rmSync(root, { recursive: true });
  });
  fs.writeSync(fd, 'data');
  await t.resolves(syncData(fd));

  // The kernel's race needs a slow device. This ends as it does: with success, on a file system that is down.
  const { fdatasync } = fs;
  fs.fdatasync = (fd, done) => fdatasync(fd, (error) => device.cut().then(() => done(error)));
  syncBuiltinESMExports();
  await t.rejects(syncData(fd), { code: 'EIO' });
});
