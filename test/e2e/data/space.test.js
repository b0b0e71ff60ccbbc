import { createHash } from 'node:crypto';
import { createReadStream, statfsSync, utimesSync } from 'node:fs';
import { mkdir, statfs, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import t from 'tap';
import { shell, TestCluster, until } from '../../support/cluster.js';
import { AS_ROOT, errorOf, filesUnder, MIB, noise, readUncached, smallDevice, withFile } from '../../support/data.js';

async function clusterOn(t, sizes, ...flags) {
  const cluster = new TestCluster();
  const devices = [];
  t.teardown(() => cluster.destroy(devices));
  for (const [name, size] of Object.entries(sizes)) devices.push(await smallDevice(cluster.root, name, size));
  await cluster.up(
    ...Object.keys(sizes).flatMap((name, index) => ['--data', `${name.slice(0, 3)}:${devices[index].path}`]),
    ...flags,
  );
  return { cluster, devices };
}

function usedBytes({ path }) {
  const { blocks, bfree, bsize } = statfsSync(path);
  return (blocks - bfree) * bsize;
}

t.test('a file grows on the HDDs when the SSD is full, and tiering frees the SSD', AS_ROOT, async (t) => {
  const { cluster, devices } = await clusterOn(t, { ssd: '64m', hdda: '800m', hddb: '800m' });
  await cluster.run('layout', 'set', cluster.mnt, '--stripes', 'hdd=128k,ssd=1m');
  const path = join(cluster.mnt, 'large');
  const written = createHash('md5');
  const read = createHash('md5');
  await withFile(path, 'w', async (file) => {
    for (let part = 0; part < 128; part++) {
      const data = noise(part, 8 * MIB);
      await file.writeFile(data);
      written.update(data);
    }
    await file.sync();
  });
  t.ok((await cluster.json('layout', 'get', path)).regions.length > 1, 'a new region leaves the SSD out');

  // Old times make the objects look cold.
  for (const object of filesUnder(join(devices[0].path, 'objects'))) utimesSync(object, 1, 1);
  await until('the SSD has free space again', () => usedBytes(devices[0]) < 16 * MIB);
  t.match((await cluster.json('layout', 'get', path)).reason, /moved off ssd0/);
  await pipeline(createReadStream(path, { highWaterMark: MIB }), read);
  t.equal(read.digest('hex'), written.digest('hex'));
  t.match(await cluster.attempt('fsck'), { status: 0 });
});

t.test('ENOSPC needs all devices to be full, loses no synced data, and ends on deletion', AS_ROOT, async (t) => {
  const { cluster, devices } = await clusterOn(t, { ssd: '24m', hdda: '40m', hddb: '64m' });
  const { blocks, bsize } = await statfs(cluster.mnt);
  t.equal(blocks * bsize, 128 * MIB, 'df adds the devices up');
  const path = join(cluster.mnt, 'filler');
  const data = noise('filler', 140 * MIB);
  let syncedBytes = 0;
  const fill = async (file) => {
    for (; syncedBytes < data.length; syncedBytes += MIB)
      await file.write(data, syncedBytes, MIB).then(() => file.sync());
  };
  t.equal(await errorOf(withFile(path, 'w', fill)), 'ENOSPC');
  t.ok(syncedBytes > 115 * MIB, `${syncedBytes / MIB} MiB fit`);
  t.ok((await readUncached(path)).subarray(0, syncedBytes).equals(data.subarray(0, syncedBytes)));
  t.equal(
    await errorOf(withFile(path, 'r+', (file) => file.write(data, 0, MIB, 0))),
    'none',
    'overwriting needs no free space',
  );
  t.equal(
    await errorOf(writeFile(join(cluster.mnt, 'unsynced'), data)),
    'ENOSPC',
    'a writer that never syncs also gets the error',
  );
  await mkdir(join(cluster.mnt, 'directory'));

  await Promise.all([unlink(path), unlink(join(cluster.mnt, 'unsynced'))]);
  await until('the space is back', () => devices.every((device) => usedBytes(device) < MIB));
  await writeFile(path, data.subarray(0, 100 * MIB));
  t.ok((await readUncached(path)).equals(data.subarray(0, 100 * MIB)));

  await cluster.stopSupervisor();
  await cluster.kill(cluster.pidOf('hdd1'));
  await unlink(path);
  await until('the running servers have freed their space', () => usedBytes(devices[1]) < MIB);
  t.ok(usedBytes(devices[2]) > MIB);
  await cluster.up();
  await until('a server that was down frees its part too', () => usedBytes(devices[2]) < MIB);
});

t.test('writes go to other servers, and copies stay equal, when another program fills a disk', AS_ROOT, async (t) => {
  const { cluster, devices } = await clusterOn(t, { hdda: '24m', hddb: '64m', hddc: '64m' });
  await cluster.run('layout', 'set', cluster.mnt, '--equal', '64k', '--copies', 2);
  const data = noise('overflow', 3 * MIB);
  const paths = ['grown', 'empty'].map((name) => join(cluster.mnt, name));
  await writeFile(paths[0], data.subarray(0, MIB));
  await writeFile(paths[1], '');
  await shell('head -c 30M /dev/zero > "$1/filler"', devices[0].path);
  await withFile(paths[0], 'a', (file) => file.write(data.subarray(MIB)));
  await withFile(paths[1], 'r+', (file) => file.write(data));
  for (const path of paths) t.ok(data.equals(await readUncached(path)));
  t.match(await cluster.attempt('fsck'), { status: 0 });
});
