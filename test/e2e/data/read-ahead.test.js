import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import t from 'tap';
import { IDLE_MS } from '../../../dist/client-fuse/core/files/read-ahead.js';
import { startCluster } from '../../support/cluster.js';
import { MIB, withFile } from '../../support/data.js';

/** A stream's first chunk may be fetched again once it is known to be a stream. */
const SLACK_MIB = 1;
const cluster = await startCluster(t, ['--ssd', 1]);
const [{ metricsUrl }] = (await cluster.status()).mounts;

/** Returns how many MiB the mount fetches from the server while `work` reads a new file of 32 MiB. */
async function fetchedBy(name, work) {
  const count = async () =>
    Number(/^motley_client_bytes_total\{operation="read"\} (\d+)/m.exec(await (await fetch(metricsUrl)).text())[1]);
  const path = join(cluster.mnt, name);
  await writeFile(path, Buffer.alloc(32 * MIB, name));
  const before = await count();
  await withFile(path, 'r+', (file) => work(file, path));
  return ((await count()) - before) / MIB;
}

async function read(file, fromMib, toMib) {
  for (let mib = fromMib; mib < toMib; mib++) await file.read(Buffer.alloc(MIB), 0, MIB, mib * MIB);
}

t.test('a stream that waits long for a device fetches nothing twice', async (t) => {
  const fetched = await fetchedBy('slow', async (file) => {
    await read(file, 0, 8);
    process.kill(cluster.pidOf('ssd0'), 'SIGSTOP');
    const resume = () => process.kill(cluster.pidOf('ssd0'), 'SIGCONT');
    await Promise.all([read(file, 8, 32), sleep(1.5 * IDLE_MS).then(resume)]);
  });
  t.ok(fetched <= 32 + SLACK_MIB, `${fetched} MiB`);
});

t.test("read-ahead stops at another reader's part of the file, even after that reader has finished", async (t) => {
  const fetched = await fetchedBy('shared', async (file, path) => {
    await withFile(path, 'r+', (other) => read(other, 16, 32));
    await read(file, 0, 16);
  });
  t.ok(fetched <= 32 + 2 * SLACK_MIB, `${fetched} MiB`);
});
