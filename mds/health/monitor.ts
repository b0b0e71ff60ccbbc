// This folder produces the cluster's health report. The monitor in this file queries the servers and the store,
// census.ts counts the files that are at risk, and problems.ts words each finding with its remedy.
import { tryWithin } from '../../base/timing.js';
import { healthFingerprint, serverHealthOf, type ServerHealthMap } from '../../policy/layout/redundancy.js';
import { NOT_COUNTED, stateOf, type Health } from '../../wire/model/health.js';
import { healIfDownBeforeMs, presentDataServers, type View } from '../../wire/model/view.js';
import type { Peers } from '../../wire/peer.js';
import type { StoreBackups } from '../keeper-contract.js';
import { queryFreeSpace } from '../membership/free-space.js';
import type { Heartbeat } from '../membership/heartbeat.js';
import type { MdsPeers } from '../membership/mds-peers.js';
import type { Store } from '../store/contract.js';
import { Census } from './census.js';
import { dataServerProblems, fileProblems, memberProblems, STILL_COUNTING, storeProblems } from './problems.js';

/** How long each server may take to answer. */
const REPLY_TIMEOUT_MS = 600;
/** How long the whole report may take. */
const ASSESS_TIMEOUT_MS = 1000;

export interface MonitorDeps {
  self: string;
  store: Store;
  view: () => View;
  mdsPeers: MdsPeers;
  dataPeers: Peers;
  heartbeat: Heartbeat;
  backups: StoreBackups;
}

/** Makes the one report that `health`, `status`, `doctor`, `top`, the dashboard and the metrics all show. */
export class HealthMonitor {
  readonly census: Census;

  constructor(private readonly deps: MonitorDeps) {
    this.census = new Census(deps.store);
  }

  /**
   * Uses the view unless `askServers` is set. The view is cheaper, but may list a server that has just died as alive.
   */
  async serverHealth(askServers: boolean): Promise<ServerHealthMap> {
    const view = this.deps.view();
    return askServers
      ? (await this.queryDataServers(view)).serverHealth
      : serverHealthOf(view.dataServers, healIfDownBeforeMs(view));
  }

  async assess(fresh: boolean): Promise<Health> {
    const { store, heartbeat, backups } = this.deps;
    const endMs = performance.now() + ASSESS_TIMEOUT_MS;
    const view = this.deps.view();
    const [{ spaces, serverHealth }, members, shortage] = await Promise.all([
      this.queryDataServers(view),
      this.responsiveMembers(view),
      tryWithin(REPLY_TIMEOUT_MS, Promise.resolve(store.shortage())),
    ]);
    const count = await this.census.count(serverHealth, fresh, endMs - performance.now());
    const countIsCurrent = count?.fingerprint === healthFingerprint(serverHealth);
    const state = {
      unwritable: heartbeat.unwritable,
      shortage,
      damage: count?.tally.damage,
      backupFailure: backups.failure,
    };
    const allServersUp = presentDataServers(view).every(({ id, rebuilding }) => spaces.has(id) && !rebuilding);
    const problems = [
      ...storeProblems(state, view),
      ...memberProblems(view, members),
      ...dataServerProblems(view, spaces),
      ...(count ? fileProblems(count.tally, allServersUp) : []),
      ...(countIsCurrent ? [] : [STILL_COUNTING]),
    ];
    const { total, shortOfCopies, onOneMachine, unreadable } = count?.tally ?? NOT_COUNTED;
    return {
      state: stateOf(problems),
      problems,
      files: { total, shortOfCopies, onOneMachine, unreadable },
      countedSecondsAgo: count ? Math.round(performance.now() - count.startedAtMs) / 1000 : null,
    };
  }

  private async queryDataServers(view: View) {
    const spaces = await queryFreeSpace(REPLY_TIMEOUT_MS, this.deps.dataPeers, view);
    const servers = view.dataServers.map((server) => {
      const space = spaces.get(server.id);
      return { ...server, alive: space !== undefined, freeBytes: space?.freeBytes ?? 0 };
    });
    return { spaces, serverHealth: serverHealthOf(servers, healIfDownBeforeMs(view)) };
  }

  private async responsiveMembers({ members }: View): Promise<Set<string>> {
    const { self, mdsPeers } = this.deps;
    const responsive = new Set([self]);
    const ping = async (id: string): Promise<void> => {
      if (await tryWithin(REPLY_TIMEOUT_MS, mdsPeers.isResponsive(id))) responsive.add(id);
    };
    await Promise.all(members.filter(({ id }) => id !== self).map(({ id }) => ping(id)));
    return responsive;
  }
}
