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

const JOIN_MS = 30_000;
const POLL_MS = 20;

/** A data server that does not serve, for a reason that need not stop the others. */
export interface FailedServer {
  id: string;
  /** Reads "cause; remedy". */
  reason: string;
}

/** Another cluster may have taken a stopped server's port. On loopback, nobody but this directory knows of the port. */
async function reassignTakenPorts(dir: string): Promise<void> {
  for (const { id, host, port, external } of readConfig(dir).metadataServers) {
    if (
      external ||
      host !== '127.0.0.1' ||
      findRunning(dir, id) ||
      (await isPortFree(host, port)) ||
      findRunning(dir, id)
    )
      continue;
    await editConfig(dir, async ({ metadataServers }) => {
      for (const server of metadataServers)
        if (server.id === id) server.port = await findFreePort(host, metadataServers);
    });
  }
}

/** Starts those that are not running, and adds their ids to `started`, also if another fails. */
export async function startServers(dir: string, started: string[]): Promise<FailedServer[]> {
  await reassignTakenPorts(dir);
  const start = async (server: LocalServer): Promise<FailedServer[]> => {
    try {
      if (await spawnServer(dir, server)) started.push(server.id);
      return [];
    } catch (error) {
      if (!(error instanceof DiskError)) throw error;
      return [{ id: server.id, reason: error.message }];
    }
  };
  const missing = localServers(readConfig(dir)).filter(({ id }) => !findRunning(dir, id));
  return (await settleAll(missing.map(start))).flat();
}

/** Why a server that had started has ended. */
function exitReasonOf(dir: string, link: ClusterLink, id: string): string {
  const refusal = link.dataServer(id)?.refusal;
  const fallback = refusal
    ? Object.values(explainRefusal(id, refusal)).join('; ')
    : `${id} has not joined the cluster; see ${logPath(dir, id)}`;
  return lastFailure(logPath(dir, id)) ?? fallback;
}

/**
 * Resolves when the cluster knows the data servers at their present addresses, and no handover is under way.
 * Returns the data servers that have ended instead, as one does whose disk is refused.
 */
export async function waitUntilJoined(dir: string, link: ClusterLink, servers: LocalServer[]): Promise<FailedServer[]> {
  const giveUpMs = performance.now() + JOIN_MS;
  const leftOut: FailedServer[] = [];
  for (const { id, command } of servers) {
    const joined = async (): Promise<boolean> => {
      await link.refresh();
      if (command === 'mds') return link.view.earlier.length === 0 && !!findMember(link.view, id)?.alive;
      return !!link.dataServer(id)?.alive && (await link.dataPeer(id).call(dataCalls, 'space', null)).totalBytes >= 0;
    };
    while (!(await tryWithin(1000, joined()))) {
      const ended = servers.find(
        (server) => (server.id === id || server.command === 'mds') && !findRunning(dir, server.id),
      );
      if (ended?.command === 'mds') throw new Error(exitReasonOf(dir, link, ended.id));
      if (ended) {
        leftOut.push({ id, reason: exitReasonOf(dir, link, id) });
        break;
      }
      if (performance.now() > giveUpMs) throw new Error(`${id} has not joined the cluster; see ${logPath(dir, id)}`);
      await sleep(POLL_MS);
    }
  }
  return leftOut;
}
