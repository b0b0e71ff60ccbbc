import type { ClusterConfig } from '../../wire/config.js';
import { spawnDetached } from '../process/spawn.js';

export interface LocalServer {
  id: string;
  command: 'mds' | 'dataserver';
}

/** Lists the servers that `motley up` starts and the supervisor restarts: all that are not marked `external`. */
export function localServers({ metadataServers, dataServers }: ClusterConfig): LocalServer[] {
  const local = (servers: { id: string; external?: boolean }[], command: LocalServer['command']): LocalServer[] =>
    servers.filter(({ external }) => !external).map(({ id }) => ({ id, command }));
  return [...local(metadataServers, 'mds'), ...local(dataServers, 'dataserver')];
}

/** Starts the server in the background. Resolves with false if it was already running. */
export function spawnServer(dir: string, { id, command }: LocalServer): Promise<boolean> {
  return spawnDetached(dir, id, [command, '--cluster', dir, '--id', id]);
}
