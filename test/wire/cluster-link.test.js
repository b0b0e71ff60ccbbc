import t from 'tap';
import { ClusterLink } from '../../dist/wire/cluster-link.js';
import { tcp } from '../../dist/wire/transport/tcp.js';
import { echoCalls, HOST, identityOf, startEcho } from './support.js';

/** Returns a link whose only server's address now belongs to a server of another cluster. */
async function linkToOtherCluster(t) {
  const server = { id: 'server', host: HOST, port: await startEcho(t), alive: true };
  const endpoint = { identity: identityOf('client', { cluster: 'theirs' }), transport: tcp };
  const link = new ClusterLink({ endpoint, seeds: () => [server] });
  t.teardown(() => link.close());
  return { link, server };
}

const OTHER = /ours is not cluster theirs/;

await t.test('a configuration that leads to another cluster is refused', async (t) => {
  const { link } = await linkToOtherCluster(t);
  await t.rejects(link.refresh(), { code: 'EREFUSED', message: OTHER });
});

await t.test(
  'a dead server whose port another cluster has taken is retried like any server that is down',
  async (t) => {
    const { link, server } = await linkToOtherCluster(t);
    link.updateView({ epoch: 1, members: [server], dataServers: [server] });
    const absent = { code: 'ERETRY', message: OTHER };
    await t.rejects(link.member('server').call(echoCalls, 'echo', { text: '' }), absent);
    await t.rejects(link.dataPeer('server').call(echoCalls, 'echo', { text: '' }), absent);
    await t.rejects(link.refresh(), absent);
  },
);
