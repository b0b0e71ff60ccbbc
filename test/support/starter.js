// Starts the missing servers of the cluster in argv[2] at each message. A process with files open on the mount cannot:
// its new child closes them before it runs, and a close waits for the very server that is to be started.
import { startServers } from '../../dist/tools/cluster/start-servers.js';

process.on('message', () =>
  startServers(process.argv[2], []).then(
    () => process.send({}),
    ({ message }) => process.send({ error: message }),
  ),
);
