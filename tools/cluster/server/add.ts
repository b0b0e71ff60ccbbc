import { join } from 'node:path';
import { stopProcess } from '../../../daemons/process/processes.js';
import { spawnServer, type LocalServer } from '../../../daemons/supervisor/local-servers.js';
import type { DeviceClass } from '../../../policy/costs.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { ClusterConfig, EmulatedDevice } from '../../../wire/config.js';
import { probe, QUICK_PROBE_SECONDS } from '../../admin/probe/probe.js';
import { editConfig, nextFreeId } from '../config-file.js';
import { findFreePort } from '../ports.js';
import { waitUntilJoined } from '../start-servers.js';
import { claimDataDirectory } from '../up/create.js';

export type NewServer =
  | { kind: 'mds'; callsPerSecond?: number | undefined }
  | { kind: DeviceClass; dir?: string; emulate?: EmulatedDevice | undefined };

/** Removes the server from cluster.json, so that the supervisor does not restart it, and then stops it. */
export async function deconfigureAndStop(dir: string, id: string): Promise<void> {
  await editConfig(dir, (config) => {
    config.metadataServers = config.metadataServers.filter((server) => server.id !== id);
    config.dataServers = config.dataServers.filter((server) => server.id !== id);
  });
  await stopProcess(dir, id);
}

async function addToConfig(dir: string, config: ClusterConfig, id: string, server: NewServer): Promise<LocalServer> {
  const host =
    [...config.metadataServers, ...config.dataServers].find(({ external }) => !external)?.host ?? '127.0.0.1';
  if (server.kind === 'mds') {
    const port = await findFreePort(host, config.metadataServers);
    config.metadataServers.push({ id, host, port, emulateCallsPerSecond: server.callsPerSecond });
    return { id, command: 'mds' };
  }
  // A new server under the cluster's directory is emulated in the same way as the existing servers of its class.
  const sibling =
    server.dir === undefined ? config.dataServers.find((other) => other.class === server.kind) : undefined;
  const entry = {
    id,
    host,
    port: 0,
    class: server.kind,
    dir: server.dir ?? join('data', id),
    emulate: server.emulate ?? sibling?.emulate,
  };
  claimDataDirectory(dir, config.id, entry);
  config.dataServers.push(entry);
  return { id, command: 'dataserver' };
}

/** Starts a new server on this machine, and returns its id. */
export async function addServer(
  dir: string,
  link: ClusterLink,
  server: NewServer,
  wantedId: string | undefined,
): Promise<string> {
  const local = await editConfig(dir, (config) => {
    const taken = [...config.metadataServers, ...config.dataServers, ...link.view.members, ...link.view.dataServers];
    const id = wantedId ?? nextFreeId(server.kind, taken);
    if (taken.some((other) => other.id === id))
      throw new Error(`the cluster has or had a server ${id}; give another --id`);
    return addToConfig(dir, config, id, server);
  });
  const { id } = local;
  try {
    await spawnServer(dir, local);
  } catch (error) {
    await deconfigureAndStop(dir, id);
    throw error;
  }
  const [failure] = await waitUntilJoined(dir, link, [local]);
  if (failure) throw new Error(failure.reason);
  if (server.kind !== 'mds') await probe(link, QUICK_PROBE_SECONDS, [id]);
  return id;
}
