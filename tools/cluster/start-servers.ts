// Starts the servers of this machine and waits for them to join the cluster, for `motley up` and `motley server`.

import { settleAll, sleep, tryWithin } from '../../base/timing.js';
import { lastFailure } from '../../daemons/process/log.js';
import { findRunning } from '../../daemons/process/processes.js';
import { logPath } from '../../daemons/process/spawn.js';
import { localServers, spawnServer, type LocalServer } from '../../daemons/supervisor/local-servers.js';
import { dataCalls } from '../../wire/calls/data.js';
import type { ClusterLink } from '../../wire/cluster-link.js';
import { readConfig } from '../../wire/config.js';
import { DiskError } from '../../wire/disk-stamp.js';
import { explainRefusal } from '../../wire/model/disks.js';
import { findMember } from '../../wire/model/view.js';
import { editConfig } from './config-file.js';
import { findFreePort, isPortFree } from './ports.js';

const JOIN_TIMEOUT_MS = 30_000;
const REPLY_TIMEOUT_MS = 1000;
const POLL_MS = 20;

/** A data server that could not start or join, for a reason that need not stop the other servers. */
export interface FailedServer {
  id: string;
  /** A message of the form "cause; remedy". */
  reason: string;
}

/**
 * Gives a stopped metadata server a new port if another program has taken its old one. This is safe only on loopback,
 * where no other machine has the port in its own cluster.json.
 */
async function reassignTakenPorts(dir: string): Promise<void> {
  for (const { id, host, port, external } of readConfig(dir).metadataServers) {
    if (external || host !== '127.0.0.1' || findRunning(dir, id)) continue;
    if (await isPortFree(host, port)) continue;
    // The supervisor may have started the server in the meantime, and then the server itself has the port.
    if (findRunning(dir, id)) continue;
    await editConfig(dir, async ({ metadataServers }) => {
      for (const server of metadataServers)
        if (server.id === id) server.port = await findFreePort(host, metadataServers);
    });
  }
}

/**
 * Starts the local servers that are not running, and returns the data servers whose disks cannot be used. It adds the
 * ids of the started servers to `started`, so that the caller can stop them even if this function throws.
 */
export async function startServers(dir: string, started: string[]): Promise<FailedServer[]> {
  await reassignTakenPorts(dir);
  const start = async (server: LocalServer): Promise<FailedServer | undefined> => {
    try {
      if (await spawnServer(dir, server)) started.push(server.id);
      return undefined;
    } catch (error) {
      if (!(error instanceof DiskError)) throw error;
      return { id: server.id, reason: error.message };
    }
  };
  const missing = localServers(readConfig(dir)).filter(({ id }) => !findRunning(dir, id));
  const failures = await settleAll(missing.map(start));
  return failures.filter((failure) => failure !== undefined);
}

const notJoinedMessage = (dir: string, id: string): string =>
  `${id} has not joined the cluster; see ${logPath(dir, id)}`;

/** Explains why a server that had started has exited. */
function exitReasonOf(dir: string, link: ClusterLink, id: string): string {
  const logged = lastFailure(logPath(dir, id));
  if (logged !== undefined) return logged;
  const refusal = link.dataServer(id)?.refusal;
  if (!refusal) return notJoinedMessage(dir, id);
  const { what, remedy } = explainRefusal(id, refusal);
  return `${what}; ${remedy}`;
}

async function hasJoined(link: ClusterLink, { id, command }: LocalServer): Promise<boolean> {
  await link.refresh();
  if (command === 'mds') return link.view.earlier.length === 0 && !!findMember(link.view, id)?.alive;
  if (!link.dataServer(id)?.alive) return false;
  // The view may still have the address of the server's previous process. In that case this call fails.
  await link.dataPeer(id).call(dataCalls, 'space', null);
  return true;
}

/**
 * Waits until the cluster knows the data servers at their current addresses, and no handover is under way. Returns the
 * data servers that exited instead of joining, for example because their disk was refused. Throws if a metadata server
 * exits.
 */
export async function waitUntilJoined(dir: string, link: ClusterLink, servers: LocalServer[]): Promise<FailedServer[]> {
  const deadlineMs = performance.now() + JOIN_TIMEOUT_MS;
  const failed: FailedServer[] = [];
  for (const joining of servers) {
    const { id } = joining;
    while (!(await tryWithin(REPLY_TIMEOUT_MS, hasJoined(link, joining)))) {
      const exited = servers.find(
        (server) => (server.id === id || server.command === 'mds') && !findRunning(dir, server.id),
      );
      if (exited?.command === 'mds') throw new Error(exitReasonOf(dir, link, exited.id));
      if (exited) {
        failed.push({ id, reason: exitReasonOf(dir, link, id) });
        break;
      }
      if (performance.now() > deadlineMs) throw new Error(notJoinedMessage(dir, id));
      await sleep(POLL_MS);
    }
  }
  return failed;
}
