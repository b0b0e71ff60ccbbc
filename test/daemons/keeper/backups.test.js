import { join } from 'node:path';
import t from 'tap';
import { FsError } from '../../../dist/base/errno.js';
import { nullLog } from '../../../dist/base/log.js';
import { Backups } from '../../../dist/daemons/keeper/backups.js';
import { Peers } from '../../../dist/wire/peer.js';
import { startServer } from '../../../dist/wire/server.js';
import { tcp } from '../../../dist/wire/transport/tcp.js';
import { open, temporaryDirectory } from '../../mds/store/support.js';
import { HOST, identityOf } from '../../wire/support.js';

t.test('a backup that is due waits for a data server that has joined but does not serve yet', async (t) => {
  let calls = 0;
  const notServing = () => {
    calls++;
    throw new FsError('ERETRY', 'the disk is not being served');
  };
  const endpointOf = (name) => ({ identity: identityOf(name), transport: tcp });
  const server = await startServer(endpointOf('hdd0'), { host: HOST, port: 0 }, notServing, nullLog);
  const dataPeers = new Peers(endpointOf('mds0'));
  t.teardown(() => {
    dataPeers.close();
    server.close();
  });
  const view = {
    dataServers: [{ id: 'hdd0', host: HOST, port: server.port, alive: true, duty: 'active' }],
    settings: { backupSeconds: 3600 },
  };
  const store = await open(t, `sqlite:${join(temporaryDirectory(t), 'meta.db')}`);
  const backups = new Backups({ store, view: () => view, dataPeers, configText: () => '', log: nullLog });

  await backups.runIfDue();
  t.equal(backups.failure, undefined, 'health has no failed backup to report');
  const callsAtFirst = calls;
  await backups.runIfDue();
  t.ok(calls > callsAtFirst, 'the next call tries again at once');
  await t.rejects(backups.run(), /no data server is up/, 'a backup that was asked for fails');
});
