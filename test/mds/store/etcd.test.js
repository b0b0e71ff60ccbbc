import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Etcd3 } from 'etcd3';
import t from 'tap';
import { openEtcd } from '../../../dist/mds/store/etcd/store.js';
import { parseStoreUrl } from '../../../dist/mds/store/url.js';
import { startEtcd } from '../../support/databases.js';
import { increment, item, open, temporaryDirectory, until } from './support.js';

async function start(t, options) {
  const etcd = await startEtcd(options);
  t.teardown(etcd.stop);
  return etcd;
}

function rawClient(t, hosts) {
  const client = new Etcd3({ hosts, grpcOptions: { 'grpc.enable_http_proxy': 0 } });
  t.teardown(() => client.close());
  return client;
}

/** A relay to `endpoint`. `hold(side)` keeps back what that side sends on the connections that are open. */
async function startRelay(t, endpoint) {
  const [host, port] = endpoint.split(':');
  const pairs = [];
  const relay = createServer((client) => {
    const server = connect(Number(port), host);
    for (const socket of [client, server]) {
      socket.setNoDelay().on('error', () => {
        // The tests destroy these connections on purpose.
      });
    }
    client.pipe(server).pipe(client);
    pairs.push({ client, server });
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => {
    for (const { client, server } of pairs.splice(0)) {
      client.destroy();
      server.destroy();
    }
    relay.close();
  });
  const hold = (side) => {
    const pair = pairs.pop();
    const held = [];
    pair.client.unpipe();
    pair.server.unpipe();
    pair[side].on('data', (bytes) => held.push(bytes)).resume();
    if (side === 'server') pair.client.pipe(pair.server);
    t.teardown(() => pair.server.destroy());
    return { ...pair, held };
  };
  return { url: `etcd://127.0.0.1:${relay.address().port}`, hold };
}

t.test('three nodes: no call fails and each commit applies once when the leader hangs or dies', async (t) => {
  const etcd = await start(t, { nodes: 3 });
  const clients = etcd.endpoints.map((endpoint) => rawClient(t, endpoint));
  const stores = await Promise.all([0, 1, 2].map(() => open(t, etcd.url)));
  const counts = stores.map(() => 0);
  let running = true;
  const loads = stores.map(async (store, index) => {
    for (; running; counts[index]++) await increment(store, `counter${index}`);
  });
  const progress = () => {
    const before = [...counts];
    return Promise.race([...loads, until(() => counts.every((count, index) => count > before[index] + 5))]);
  };
  for (const [fail, recover] of [['pause', 'resume'], ['kill']]) {
    let leader;
    await until(async () => {
      const states = await Promise.all(clients.map((client) => client.maintenance.status()));
      leader = etcd.nodes[states.findIndex(({ header, leader }) => header.member_id === leader)];
      return leader && states.every((state) => state.leader === states[0].leader);
    });
    await progress();
    const started = Date.now();
    await leader[fail]();
    await progress();
    t.comment(`${fail}: all went on after ${Date.now() - started} ms`);
    if (recover) leader[recover]();
  }
  running = false;
  await Promise.all(loads);
  t.same(await Promise.all(counts.map(async (_, index) => Number(await stores[0].get(`counter${index}`)))), counts);
});

t.test('one node', async (t) => {
  const etcd = await start(t, { flags: [`--quota-backend-bytes=${8 << 20}`] });
  const raw = rawClient(t, etcd.endpoints[0]);

  await t.test('a commit whose answer is lost is reported as applied, and not sent again', async (t) => {
    const relay = await startRelay(t, etcd.endpoints[0]);
    const [store, direct] = await Promise.all([open(t, `${relay.url}/lost`), open(t, `${etcd.url}/lost`)]);
    await store.commit([], [item('k', 'old')]);
    const { client } = relay.hold('server');
    const commit = store.commit([], [item('k', 'first')]);
    await until(() => direct.commit([item('k', 'first')], [item('k', 'second')]));
    client.destroy();
    t.equal(await commit, true);
    t.equal(String(await direct.get('k')), 'second');
  });

  await t.test('a commit that turns up late is not applied again', async (t) => {
    const relay = await startRelay(t, etcd.endpoints[0]);
    const store = await open(t, `${relay.url}/late`);
    await store.commit([], [item('k', 'old')]);
    const { client, server, held } = relay.hold('client');
    const commit = store.commit([], [item('k', 'first')]);
    await until(() => Buffer.concat(held).includes('first'));
    client.destroy();
    t.equal(await commit, true);
    await store.commit([], [item('k', 'second')]);
    let answer = '';
    server.on('data', (bytes) => (answer += bytes)).resume();
    server.write(Buffer.concat(held));
    await until(() => answer.includes('cancelled'));
    t.equal(String(await store.get('k')), 'second');
  });

  await t.test('old history and idle commit markers are dropped', async (t) => {
    const periods = { compactMs: Infinity, compactBytes: 2000, sweepMs: 50 };
    const markers = () => raw.getAll().prefix('/maintained/lanes/').keys();
    const idle = await open(t, `${etcd.url}/maintained`);
    await idle.commit([], [item('k', 0)]);
    const [idleMarker] = await markers();
    const { revision } = (await raw.maintenance.status()).header;
    const compacted = () =>
      raw.kv.range({ key: Buffer.from('k'), revision }).then(
        () => false,
        (error) => /compacted/.test(error),
      );

    const shared = await openEtcd(parseStoreUrl(`${etcd.url}/shared?compact=off`), periods);
    for (let iteration = 0; iteration < 40; iteration++) await increment(shared, 'k');
    await shared.close();
    t.notOk(await compacted(), 'compact=off keeps the history');

    const busy = await openEtcd(parseStoreUrl(`${etcd.url}/maintained`), periods);
    await until(async () => {
      await increment(busy, 'k');
      return (await compacted()) && !(await markers()).includes(idleMarker);
    });
    await busy.close();
    t.ok(await idle.commit([], [item('k', 'again')]), 'the owner of a swept marker goes on');
    await idle.close();
    t.same(await markers(), []);
  });

  await t.test('the quota gives ENOSPC', async (t) => {
    const store = await open(t, etcd.url);
    const fill = async () => {
      for (let iteration = 0; iteration < 200; iteration++)
        await store.commit([], [item(`k${iteration}`, 'v'.repeat(1_000_000))]);
    };
    await t.rejects(fill, { code: 'ENOSPC' });
  });
});

t.test('a deletion succeeds although history has filled the quota', async (t) => {
  const etcd = await start(t, { flags: [`--quota-backend-bytes=${4 << 20}`] });
  const store = await open(t, etcd.url);
  const overwrite = async () => {
    for (let iteration = 0; iteration < 2000; iteration++) await store.commit([], [item('k', 'v'.repeat(100_000))]);
  };
  await t.rejects(overwrite, { code: 'ENOSPC' });
  t.ok(await store.commit([], [{ key: 'k', value: undefined }, item('directory', 'changed')]));
  t.equal(await store.get('k'), undefined);
});

t.test('TLS with a client certificate', async (t) => {
  const directory = temporaryDirectory(t);
  const [cert, key] = [join(directory, 'cert.pem'), join(directory, 'key.pem')];
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-out', cert, '-keyout', key], { stdio: 'pipe' });
  const etcd = await start(t, { tls: { ca: cert, cert, key } });
  const store = await open(t, `${etcd.url}?${new URLSearchParams({ ca: cert, cert, key })}`);
  await increment(store, 'k');
  t.equal(String(await store.get('k')), '1');
  await store.close();
});
