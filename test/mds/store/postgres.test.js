import { once } from 'node:events';
import pg from 'pg';
import t from 'tap';
import { openStore } from '../../../dist/mds/store/open.js';
import { startPostgres } from '../../support/databases.js';
import { inOtherProcess, item, open } from './support.js';

const postgres = await startPostgres();
t.teardown(postgres.stop);

t.test('a missing store, a missing database and another version are named', async (t) => {
  const url = (await postgres.newDatabase()).replace('motley@', 'motley:hunter2@');
  await t.rejects(openStore(url), { code: 'ENOENT', message: /motley:\*\*\*@.*holds no store/ });
  await t.rejects(openStore(`${url}x`, { create: true }), { message: /motley:\*\*\*@.*does not exist/ });
  await Promise.all([1, 2, 3, 4].map(() => open(t, url)));
  const client = new pg.Client(url);
  await client.connect();
  await client.query('UPDATE motleyfs_format SET version = 99').finally(() => client.end());
  await t.rejects(openStore(url), { message: /format version 99/ });
});

t.test('a paused writer blocks nobody', async (t) => {
  const store = await open(t, postgres.url);
  const { child } = inOtherProcess(t, postgres.url, 'announce', 100_000);
  for (let iteration = 0; iteration < 20; iteration++) {
    await once(child, 'message');
    child.kill('SIGSTOP');
    t.ok(await store.commit([], [item('k0', 'mine')]));
    child.kill('SIGCONT');
  }
});

t.test('calls made while the server is down succeed once it is back', async (t) => {
  const store = await open(t, await postgres.newDatabase());
  await store.commit([], [item('before', 1)]);
  await postgres.server.kill();
  const calls = Promise.all([store.get('before'), store.commit([item('after')], [item('after', 2)])]);
  await postgres.server.start();
  t.same(await calls, [Buffer.from('1'), true]);
});
