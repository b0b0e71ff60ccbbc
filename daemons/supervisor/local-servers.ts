import type { ClusterConfig } from '../../wire/config.js';
import { spawnDetached } from '../process/spawn.js';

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
