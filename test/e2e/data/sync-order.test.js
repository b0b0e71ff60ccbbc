import t from 'tap';
import { connectClient } from '../../../dist/client-fuse/core/connect.js';
import { startCluster } from '../../support/cluster.js';
import { KIB } from '../../support/data.js';

t.test('a synced file that grows has its new object synced before the metadata server expects it', async (t) => {
  const cluster = await startCluster(t, ['--ssd', 2]);
  await cluster.run('layout', 'set', cluster.mnt, '--equal', '4k');
  const client = await connectClient(cluster.dir);
  t.teardown(() => client.close());
  const { handle } = await client.names.create(
    1,
    'log',
    { mode: 0o644, uid: 0, gid: 0 },
    { write: true, direct: true },
  );
  await handle.write(0, Buffer.alloc(4 * KIB, 1), { direct: false });
  await handle.sync();

  const calls = [];
  const record = (object, method, describe) => {
    const original = object[method].bind(object);
    object[method] = (...args) => {
      calls.push(describe(...args));
      return original(...args);
    };
  };
  record(client.servers, 'call', (server, name) => `${name} ${server}`);
  record(client.session, 'call', (name) => name);
  await handle.write(4 * KIB, Buffer.alloc(4 * KIB, 2), { direct: false });
  await handle.sync();
  await handle.release();
  t.same(calls, ['sync ssd0', 'sync ssd1', 'recordWrites', 'sync', 'open'], 'and no object is synced twice');
});
