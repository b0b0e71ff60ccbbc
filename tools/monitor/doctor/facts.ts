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
import { askAny, idsIn, unsettledOn, viewWithin } from '../ask.js';
import { fetchHealth } from '../health/fetch.js';

const ANSWER_MS = 2000;

export interface ServerFacts {
  id: string;
  role: 'mds' | 'dataserver';
  standby: boolean;
  /** Whether it runs from this directory, or `motley up` would start it from there. */
  local: boolean;
  /** Its process on this machine. */
  pid: number | undefined;
  /** How far its clock is ahead of ours, give or take `errorMs`. Undefined if it does not answer. */
  clock?: { aheadMs: number; errorMs: number };
  /** Why it did not answer. Undefined too if we could not ask. */
  failure?: { refused: boolean; message: string };
  space?: DeviceSpace | undefined;
}

/** What the checks know of a cluster. */
export interface ClusterFacts {
  dir: string;
  config: ClusterConfig;
  /** False if the secret or a certificate cannot be used. */
  dialled: boolean;
  view: View | undefined;
  servers: ServerFacts[];
  unsettledFiles: number | undefined;
  /** Undefined if the cluster could not be dialled. */
  health: Health | undefined;
}

async function ping(peer: Peer): Promise<Pick<ServerFacts, 'clock' | 'failure'>> {
  const timed = async (): Promise<Pick<ServerFacts, 'clock'>> => {
    // The first call dials, and would blur the time.
    await peer.call(pingCalls, 'ping', null);
    const sentMs = Date.now();
    const { nowMs } = await peer.call(pingCalls, 'ping', null);
    const errorMs = (Date.now() - sentMs) / 2;
    return { clock: { aheadMs: nowMs - sentMs - errorMs, errorMs } };
  };
  const answer = timed().catch((error: unknown) => ({
    failure: { refused: codeOf(error) === 'EREFUSED', message: messageOf(error) },
  }));
  const silence = `${peer.id} at ${peer.address.host}:${peer.address.port}: silent for ${ANSWER_MS / 1000} s`;
  return (await tryWithin(ANSWER_MS, answer)) ?? { failure: { refused: false, message: silence } };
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
  const peer = role === 'mds' ? address && link?.members.get(address) : link?.dataServer(id) && link.dataPeer(id);
  const [answer, space] = await Promise.all([
    peer && ping(peer),
    role === 'dataserver' && peer ? tryWithin(ANSWER_MS, peer.call(dataCalls, 'space', null)) : undefined,
  ]);
  const pid = findRunning(dir, id)?.pid;
  // One that answers without a record here runs from another copy of the directory.
  const startable = entry && !entry.external && !answer?.clock;
  const local =
    pid !== undefined || (!!startable && (await isPortFree(entry.listen ?? entry.host, 0).catch(() => false)));
  return { id, role, standby: member?.duty === 'standby', local, pid, space, ...answer };
}

/** Ends within a few seconds, whatever state the servers are in. */
export async function gatherFacts(dir: string, config: ClusterConfig): Promise<ClusterFacts> {
  const link = await toolLink(dir).catch(() => undefined);
  try {
    // A refusal shows again in each server's failure.
    const view = link && (await viewWithin(ANSWER_MS, link).catch(() => undefined));
    const ask = (role: ServerFacts['role'], ids: string[]): Promise<ServerFacts>[] =>
      ids
        .filter((id) => !view || findDataServer(view, id)?.duty !== 'removed')
        .map((id) => gatherServerFacts({ dir, config, view }, link, role, id));
    const [health, unsettled, ...servers] = await Promise.all([
      link && fetchHealth(link, view, true),
      link && tryWithin(ANSWER_MS, askAny(link, view, unsettledOn)),
      ...ask('mds', idsIn(config.metadataServers, view?.members)),
      ...ask('dataserver', idsIn(config.dataServers, view?.dataServers)),
    ]);
    return { dir, config, dialled: !!link, view, servers, unsettledFiles: unsettled?.length, health };
  } finally {
    link?.close();
  }
}
