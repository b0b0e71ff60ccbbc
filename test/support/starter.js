// On each message, starts the missing servers of the cluster in argv[2]. A process that has files open on the mount
// cannot do this itself: its new child closes those files before it runs, and the close waits for the missing server.
import { startServers } from '../../dist/tools/cluster/start-servers.js';

process.on('message', () =>
  startServers(process.argv[2], []).then(
    () => process.send({}),
    ({ message }) => process.send({ error: message }),
  ),
);
