import { settleAll, sleep, within } from '../../wire/base/timing.js';
import { dataCalls } from '../../wire/calls/data.js';
import type { ClusterLink } from '../../wire/cluster-link.js';
import { readConfig, type ClusterConfig } from '../../wire/config.js';
import { findMember } from '../../wire/model/view.js';
import { editConfig } from '../cluster/config-file.js';
import { freePort, isFree } from '../cluster/ports.js';
import { running } from './processes.js';
import { logPath, spawnDetached } from './spawn.js';

const JOIN_MS = 30_000;
const POLL_MS = 20;

export interface LocalServer {
  id: string;
  command: 'mds' | 'dataserver';
}

/** The servers that `up` and the supervisor look after. */
export function localServers({ metadataServers, dataServers }: ClusterConfig): LocalServer[] {
  const local = (servers: { id: string; external?: boolean }[], command: LocalServer['command']): LocalServer[] =>
    servers.filter(({ external }) => !external).map(({ id }) => ({ id, command }));
  return [...local(metadataServers, 'mds'), ...local(dataServers, 'dataserver')];
}

export function spawnServer(dir: string, { id, command }: LocalServer): Promise<boolean> {
  return spawnDetached(dir, id, [command, '--cluster', dir, '--id', id]);
}

/** Another cluster may have taken a stopped server's port. On loopback, nobody but this directory knows of the port. */
async function keepPortsFree(dir: string): Promise<void> {
  for (const { id, host, port, external } of readConfig(dir).metadataServers) {
    if (external || host !== '127.0.0.1' || running(dir, id) || (await isFree(host, port)) || running(dir, id))
      continue;
    await editConfig(dir, async ({ metadataServers }) => {
      for (const server of metadataServers) if (server.id === id) server.port = await freePort(host, metadataServers);
    });
  }
}

/** Starts those that are not running, and adds their ids to `started`, also if another fails. */
export async function startServers(dir: string, started: string[]): Promise<void> {
  await keepPortsFree(dir);
  const missing = localServers(readConfig(dir)).filter(({ id }) => !running(dir, id));
  await settleAll(missing.map(async (server) => (await spawnServer(dir, server)) && started.push(server.id)));
}

/** Resolves when the cluster knows the data servers at their present addresses, and no handover is under way. */
export async function untilJoined(dir: string, link: ClusterLink, servers: LocalServer[]): Promise<void> {
  const giveUpMs = performance.now() + JOIN_MS;
  for (const { id, command } of servers) {
    const joined = async (): Promise<boolean> => {
      await link.refresh();
      if (command === 'mds') return link.view.earlier.length === 0 && !!findMember(link.view, id)?.alive;
      return !!link.dataServer(id)?.alive && (await link.dataPeer(id).call(dataCalls, 'ping', null)).pid > 0;
    };
    while (!(await within(1000, joined()))) {
      if (!running(dir, id) || performance.now() > giveUpMs)
        throw new Error(`${id} has not joined the cluster; see ${logPath(dir, id)}`);
      await sleep(POLL_MS);
    }
  }
}
