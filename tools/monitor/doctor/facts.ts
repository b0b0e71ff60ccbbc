import { codeOf, messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { findRunning } from '../../../daemons/process/processes.js';
import { pingCalls } from '../../../wire/calls/cluster.js';
import { dataCalls, type DeviceSpace } from '../../../wire/calls/data.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { ClusterConfig } from '../../../wire/config.js';
import type { Health } from '../../../wire/model/health.js';
import type { View } from '../../../wire/model/view.js';
import { findDataServer } from '../../../wire/model/view.js';
import { toolLink } from '../../../wire/open-link.js';
import type { Peer } from '../../../wire/peer.js';
import { isPortFree } from '../../cluster/ports.js';
import { fetchHealth } from '../health/fetch.js';
import { listUnsettledFiles, queryAnyMds, tryFetchView, uniqueIds } from '../query.js';

const REPLY_TIMEOUT_MS = 2000;

export interface ServerFacts {
  id: string;
  role: 'mds' | 'dataserver';
  standby: boolean;
  /** Whether the server runs from this cluster directory, or `motley up` would start it from here. */
  local: boolean;
  /** The pid of its process, if that runs on this machine. */
  pid: number | undefined;
  /** How far its clock is ahead of ours, give or take `errorMs`. This is present exactly if the server answered. */
  clock?: { aheadMs: number; errorMs: number };
  /** Why the server did not answer. This is also absent if we had no address or no credentials to call it with. */
  failure?: { refused: boolean; message: string };
  space?: DeviceSpace | undefined;
}

/** What the checks know of a cluster. */
export interface ClusterFacts {
  dir: string;
  config: ClusterConfig;
  /** This is false if the secret or a certificate cannot be used, and then no server has been called. */
  hasCredentials: boolean;
  view: View | undefined;
  servers: ServerFacts[];
  unsettledFiles: number | undefined;
  /** This is undefined if we have no credentials. */
  health: Health | undefined;
}

async function ping(peer: Peer): Promise<Pick<ServerFacts, 'clock' | 'failure'>> {
  const measureClock = async (): Promise<Pick<ServerFacts, 'clock'>> => {
    // The first call also opens the connection, which would distort the measurement.
    await peer.call(pingCalls, 'ping', null);
    const sentMs = Date.now();
    const { nowMs } = await peer.call(pingCalls, 'ping', null);
    const errorMs = (Date.now() - sentMs) / 2;
    return { clock: { aheadMs: nowMs - sentMs - errorMs, errorMs } };
  };
  const answer = measureClock().catch((error: unknown) => ({
    failure: { refused: codeOf(error) === 'EREFUSED', message: messageOf(error) },
  }));
  const timeoutMessage = `${peer.id} at ${peer.address.host}:${peer.address.port}: no answer within ${REPLY_TIMEOUT_MS / 1000} s`;
  return (await tryWithin(REPLY_TIMEOUT_MS, answer)) ?? { failure: { refused: false, message: timeoutMessage } };
}

async function isLocalAddress(host: string): Promise<boolean> {
  try {
    return await isPortFree(host, 0);
  } catch {
    // Listening on any free port fails if the address belongs to another machine.
    return false;
  }
}

async function gatherServerFacts(
  { dir, config, view }: Pick<ClusterFacts, 'dir' | 'config' | 'view'>,
  link: ClusterLink | undefined,
  role: ServerFacts['role'],
  id: string,
): Promise<ServerFacts> {
  const named = (server: { id: string }): boolean => server.id === id;
  const entry = [...config.metadataServers, ...config.dataServers].find(named);
  const member = view?.members.find(named);
  const address = member ?? entry;
  let peer: Peer | undefined;
  if (role === 'mds' && address) peer = link?.members.get(address);
  else if (role === 'dataserver' && link?.dataServer(id)) peer = link.dataPeer(id);
  const [answer, space] = await Promise.all([
    peer && ping(peer),
    role === 'dataserver' && peer ? tryWithin(REPLY_TIMEOUT_MS, peer.call(dataCalls, 'space', null)) : undefined,
  ]);
  const pid = findRunning(dir, id)?.pid;
  // A server that answers, but has no process record here, runs from another copy of the directory.
  const startable = entry !== undefined && !entry.external && !answer?.clock;
  const local = pid !== undefined || (startable && (await isLocalAddress(entry.listen ?? entry.host)));
  return { id, role, standby: member?.duty === 'standby', local, pid, space, ...answer };
}

/** Returns within a few seconds, whatever state the servers are in. */
export async function gatherFacts(dir: string, config: ClusterConfig): Promise<ClusterFacts> {
  const link = await toolLink(dir).catch(() => {
    // The secret or a certificate cannot be used. The check of permissions reports why.
    return undefined;
  });
  try {
    const view =
      link &&
      (await tryFetchView(REPLY_TIMEOUT_MS, link).catch(() => {
        // The servers have refused us. Each server's own `failure` records that again.
        return undefined;
      }));
    const gatherAll = (role: ServerFacts['role'], ids: string[]): Promise<ServerFacts>[] =>
      ids
        .filter((id) => !view || findDataServer(view, id)?.duty !== 'removed')
        .map((id) => gatherServerFacts({ dir, config, view }, link, role, id));
    const [health, unsettled, ...servers] = await Promise.all([
      link && fetchHealth(link, view, true),
      link && tryWithin(REPLY_TIMEOUT_MS, queryAnyMds(link, view, listUnsettledFiles)),
      ...gatherAll('mds', uniqueIds(config.metadataServers, view?.members)),
      ...gatherAll('dataserver', uniqueIds(config.dataServers, view?.dataServers)),
    ]);
    return { dir, config, hasCredentials: !!link, view, servers, unsettledFiles: unsettled?.length, health };
  } finally {
    link?.close();
  }
}
