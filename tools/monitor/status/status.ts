// `motley status` lists the servers and the mounts. It combines three sources: cluster.json, the cluster's view, and
// the records of the processes on this machine. `Status` is what `--json` prints, and format.ts turns it into a table.

import { resolve } from 'node:path';
import { tryWithin } from '../../../base/timing.js';
import { allFilesets } from '../../../client-fuse/core/scan.js';
import { mountsFrom } from '../../../client-fuse/mounts.js';
import { findRunning, mountProcessName, SUPERVISOR, type ProcessRecord } from '../../../daemons/process/processes.js';
import { ownerOfFileset } from '../../../policy/filesets.js';
import { pingCalls } from '../../../wire/calls/cluster.js';
import { dataCalls } from '../../../wire/calls/data.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import { readConfig, type ClusterConfig } from '../../../wire/config.js';
import { explainRefusal } from '../../../wire/model/disks.js';
import type { Health } from '../../../wire/model/health.js';
import type { DataServer, Member, View } from '../../../wire/model/view.js';
import { findMember, presentDataServers } from '../../../wire/model/view.js';
import { toolLink } from '../../../wire/open-link.js';
import type { Peer } from '../../../wire/peer.js';
import { fetchHealth, withLocalDiskProblems } from '../health/fetch.js';
import { listUnsettledFiles, queryAnyMds, serverState, tryFetchView, uniqueIds, type ServerState } from '../query.js';

/** The timeout for fetching the view, and then again for querying the servers. */
const REPLY_TIMEOUT_MS = 900;

export interface ServerStatus {
  id: string;
  role: 'mds' | 'data';
  state: ServerState;
  pid: number | null;
  address: string | null;
  /** The role that the administrator or power management (EQP) has given the server, such as "active" or "draining". */
  duty: string;
  emulated: boolean;
  metricsUrl: string | null;
  restarts: number;
  lastError: string | null;
  // Only for a metadata server:
  filesets?: number | null;
  delegate?: boolean;
  // Only for a data server:
  class?: 'hdd' | 'ssd';
  dir?: string | null;
  freeBytes?: number | null;
  totalBytes?: number | null;
  slow?: boolean;
  slowdown?: number;
}

export interface Status {
  running: boolean;
  servers: ServerStatus[];
  mounts: { path: string; pid: number | null; metricsUrl: string | null }[];
  supervisor: { pid: number; metricsUrl: string | null } | null;
  /** The number of files that wait to be healed, repaired or checked, or are being migrated. It stops at 10,000. */
  unsettledFiles: number | null;
  health: Health;
}

class StatusCollector {
  private readonly restarts: ProcessRecord['restarts'];

  constructor(
    private readonly dir: string,
    private readonly config: ClusterConfig,
    private readonly link: ClusterLink,
    private readonly view: View | undefined,
  ) {
    this.restarts = findRunning(dir, SUPERVISOR)?.restarts;
  }

  queryMds<T>(query: (peer: Peer) => Promise<T>): Promise<T | undefined> {
    return tryWithin(REPLY_TIMEOUT_MS, queryAnyMds(this.link, this.view, query));
  }

  async metadataServers(): Promise<ServerStatus[]> {
    const { view, link } = this;
    const ids = uniqueIds(this.config.metadataServers, view?.members);
    const owners = this.queryMds(allFilesets).then(
      (filesets) => view && filesets?.map((fileset) => ownerOfFileset(view.placement, fileset)),
    );
    const servers = ids.map(async (id): Promise<ServerStatus> => {
      const member = view && findMember(view, id);
      const answer = member?.alive
        ? await tryWithin(REPLY_TIMEOUT_MS, link.members.get(member).call(pingCalls, 'ping', null))
        : undefined;
      const filesets = (await owners)?.filter((owner) => owner === id).length ?? null;
      return { ...this.commonStatus(id, 'mds', member, answer?.pid), filesets, delegate: view?.delegate === id };
    });
    return Promise.all(servers);
  }

  dataServers(): Promise<ServerStatus[]> {
    const { link } = this;
    const known = this.view ? presentDataServers(this.view) : [];
    const servers = uniqueIds(this.config.dataServers, known).map(async (id): Promise<ServerStatus> => {
      const server = known.find((each) => each.id === id);
      const entry = this.config.dataServers.find((each) => each.id === id);
      const query = (peer: Peer) =>
        Promise.all([peer.call(dataCalls, 'ping', null), peer.call(dataCalls, 'space', null)]);
      const replies = server && (await tryWithin(REPLY_TIMEOUT_MS, query(link.dataPeer(id))));
      const [ping, space] = replies ?? [];
      const common = this.commonStatus(id, 'data', server, ping?.pid);
      if (!ping && server?.refusal) common.lastError = explainRefusal(id, server.refusal).what;
      const slowdown = server?.slowdown ?? 1;
      return {
        ...common,
        class: server?.class ?? entry?.class,
        dir: entry ? resolve(this.dir, entry.dir) : null,
        slow: slowdown > 1,
        slowdown,
        freeBytes: space?.freeBytes ?? null,
        totalBytes: space?.totalBytes ?? null,
      };
    });
    return Promise.all(servers);
  }

  private commonStatus(
    id: string,
    role: ServerStatus['role'],
    known: Member | DataServer | undefined,
    answeringPid: number | undefined,
  ): ServerStatus {
    const record = findRunning(this.dir, id);
    return {
      id,
      role,
      state: serverState({ duty: known?.duty, answers: answeringPid !== undefined }),
      pid: answeringPid ?? record?.pid ?? null,
      address: known ? `${known.host}:${known.port}` : null,
      duty: known?.duty ?? 'active',
      emulated: known?.emulated ?? false,
      metricsUrl: record?.metricsUrl ?? null,
      restarts: this.restarts?.[id]?.count ?? 0,
      lastError: answeringPid === undefined ? (this.restarts?.[id]?.lastError ?? null) : null,
    };
  }
}

/** Returns within two seconds, whatever state the servers are in. */
export async function statusOf(dir: string): Promise<Status> {
  const link = await toolLink(dir);
  try {
    const view = await tryFetchView(REPLY_TIMEOUT_MS, link);
    const config = readConfig(dir);
    const collector = new StatusCollector(dir, config, link, view);
    const health = fetchHealth(link, view, true);
    const unsettled = collector.queryMds(listUnsettledFiles);
    const servers = (await Promise.all([collector.metadataServers(), collector.dataServers()])).flat();
    const mounts = mountsFrom(dir).map(({ path }) => {
      const record = findRunning(dir, mountProcessName(path));
      return { path, pid: record?.pid ?? null, metricsUrl: record?.metricsUrl ?? null };
    });
    const record = findRunning(dir, SUPERVISOR);
    const supervisor = record ? { pid: record.pid, metricsUrl: record.metricsUrl ?? null } : null;
    return {
      running: view !== undefined,
      servers,
      mounts,
      supervisor,
      unsettledFiles: (await unsettled)?.length ?? null,
      health: withLocalDiskProblems(await health, dir, config, view),
    };
  } finally {
    link.close();
  }
}
