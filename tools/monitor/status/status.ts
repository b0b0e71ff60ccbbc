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
import { askAny, idsIn, unsettledOn, viewWithin } from '../ask.js';
import { fetchHealth, withLocalCauses } from '../health/fetch.js';

/** Asking for the view and asking the servers each take at most this long. */
const ANSWER_MS = 900;

export interface ServerStatus {
  id: string;
  role: 'mds' | 'data';
  state: 'up' | 'down' | 'standby';
  pid: number | null;
  address: string | null;
  /** What the administrator or EQP wants of it. */
  duty: string;
  emulated: boolean;
  metricsUrl: string | null;
  restarts: number;
  lastError: string | null;
  filesets?: number | null;
  delegate?: boolean;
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
  /** Files that wait for a repair or a check, or are being migrated, counted up to 10,000. */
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

  ask<T>(question: (peer: Peer) => Promise<T>): Promise<T | undefined> {
    return tryWithin(ANSWER_MS, askAny(this.link, this.view, question));
  }

  async metadataServers(): Promise<ServerStatus[]> {
    const { view, link } = this;
    const ids = idsIn(this.config.metadataServers, view?.members);
    const owners = this.ask(allFilesets).then(
      (filesets) => view && filesets?.map((fileset) => ownerOfFileset(view.placement, fileset)),
    );
    const servers = ids.map(async (id): Promise<ServerStatus> => {
      const member = view && findMember(view, id);
      const answer = member?.alive
        ? await tryWithin(ANSWER_MS, link.members.get(member).call(pingCalls, 'ping', null))
        : undefined;
      const filesets = (await owners)?.filter((owner) => owner === id).length ?? null;
      return { ...this.common(id, 'mds', member, answer?.pid), filesets, delegate: view?.delegate === id };
    });
    return Promise.all(servers);
  }

  dataServers(): Promise<ServerStatus[]> {
    const { link } = this;
    const known = this.view ? presentDataServers(this.view) : [];
    const servers = idsIn(this.config.dataServers, known).map(async (id): Promise<ServerStatus> => {
      const [server, entry] = [
        known.find((each) => each.id === id),
        this.config.dataServers.find((each) => each.id === id),
      ];
      const ask = (peer: Peer) =>
        Promise.all([peer.call(dataCalls, 'ping', null), peer.call(dataCalls, 'space', null)]);
      const [ping, space] = (server && (await tryWithin(ANSWER_MS, ask(link.dataPeer(id))))) ?? [];
      const { slowdown = 1 } = server ?? {};
      const device = {
        class: server?.class ?? entry?.class,
        dir: entry ? resolve(this.dir, entry.dir) : null,
        slow: slowdown > 1,
        slowdown,
      };
      const refused = !ping && server?.refusal && { lastError: explainRefusal(id, server.refusal).what };
      return {
        ...this.common(id, 'data', server, ping?.pid),
        ...refused,
        ...device,
        freeBytes: space?.freeBytes ?? null,
        totalBytes: space?.totalBytes ?? null,
      };
    });
    return Promise.all(servers);
  }

  private common(
    id: string,
    role: ServerStatus['role'],
    known: Member | DataServer | undefined,
    answeringPid: number | undefined,
  ): ServerStatus {
    const record = findRunning(this.dir, id);
    return {
      id,
      role,
      state: known?.duty === 'standby' ? 'standby' : answeringPid === undefined ? 'down' : 'up',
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

/** Answers within two seconds, whatever state the servers are in. */
export async function statusOf(dir: string): Promise<Status> {
  const link = await toolLink(dir);
  try {
    const view = await viewWithin(ANSWER_MS, link);
    const config = readConfig(dir);
    const survey = new StatusCollector(dir, config, link, view);
    const health = fetchHealth(link, view, true);
    const unsettled = survey.ask(unsettledOn);
    const servers = (await Promise.all([survey.metadataServers(), survey.dataServers()])).flat();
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
      health: withLocalCauses(await health, dir, config, view),
    };
  } finally {
    link.close();
  }
}
