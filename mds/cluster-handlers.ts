import { FsError } from '../base/errno.js';
import type { ClusterCalls } from '../wire/calls/cluster.js';
import { findDataServer, type View } from '../wire/model/view.js';
import { answerPing } from '../wire/server.js';
import type { Handlers } from '../wire/service.js';
import type { Fairness } from './control/fairness.js';
import type { Governor } from './control/governor.js';
import type { Meter } from './control/meter.js';
import { awaitingDeletion, nextDeletionLists } from './gc/garbage.js';
import type { Sessions } from './gc/sessions.js';
import type { HealthMonitor } from './health/monitor.js';
import type { StoreBackups } from './keeper-contract.js';
import { CHANGED_KEY, PREFIX } from './keys.js';
import type { Grace } from './leases/grace.js';
import type { Leases } from './leases/leases.js';
import type { DataServerWatch } from './membership/data-servers.js';
import { Disks } from './membership/disks.js';
import { pinFileset, requireDataServer, setDuty, setSettings } from './membership/duties.js';
import type { ViewRecord } from './membership/view-record.js';
import type { Store } from './store/contract.js';
import { scanNumbers } from './transactions/scan.js';

export interface ClusterHandlerDeps {
  self: string;
  store: Store;
  views: ViewRecord;
  sessions: Sessions;
  leases: Leases;
  grace: Grace;
  dataServers: DataServerWatch;
  meter: Meter;
  fairness: Fairness;
  governor: Governor;
  monitor: HealthMonitor;
  backups: StoreBackups;
}

/** The calls that concern the cluster rather than a file. */
export function clusterHandlers(deps: ClusterHandlerDeps): Handlers<ClusterCalls> {
  const { self, store, views, sessions, leases, grace, dataServers, meter, fairness, governor, monitor, backups } =
    deps;
  const disks = new Disks(store, views);
  // The test is for inequality: a caller with a higher epoch has a view from before a restore, and needs this one too.
  const viewIfChanged = (knownEpoch: number): View | null =>
    views.current.epoch !== knownEpoch ? views.current : null;
  const requireDelegate = (): void => {
    if (views.current.delegate !== self) throw new FsError('ERETRY', `${self} is not the delegate`);
  };
  return {
    ping: answerPing,

    async view({ knownEpoch }) {
      await views.refresh();
      return viewIfChanged(knownEpoch);
    },

    async renew({ knownEpoch, leases: use, usesOldLeases }, { connection }) {
      if (!usesOldLeases) grace.recordReport(connection.peer);
      const expired = await sessions.renew(connection, use !== 'none');
      // After a restart, the server waits only for the clients that the store lists.
      if (sessions.isRecorded(connection.peer)) leases.callerOn(connection).use = use;
      return { expired, view: viewIfChanged(knownEpoch) };
    },

    extendTerm(_, { connection }) {
      leases.callerOn(connection).wantsTerm = true;
      return null;
    },

    async endSession(_, { connection }) {
      leases.release(connection);
      await sessions.close(connection.peer);
      return null;
    },

    admit(args) {
      requireDelegate();
      return disks.admit(args);
    },
    async report({ server, proof, deleted, users }) {
      requireDelegate();
      const addToView = (): Promise<void> => dataServers.recordReport(server, proof.epoch);
      const confirmed = await disks.confirmReport(server.id, proof, addToView);
      const view = views.current;
      const known = findDataServer(view, server.id);
      return {
        costs: known?.costs ?? null,
        weights: fairness.recordUsage(server.id, users, view),
        // After a restore, a server deletes nothing until its objects have been compared with the namespace.
        garbage: known?.surveyed ? await nextDeletionLists(store, server.id, deleted) : [],
        clusterEpoch: view.clusterEpoch,
        confirmed,
        changeMark: String(await store.get(CHANGED_KEY)),
      };
    },
    replaceDisk: (id) => disks.allowReplacement(id).then(() => null),
    holdServer: ({ id, held }) =>
      views.updateDurably((view) => {
        requireDataServer(view, id).held = held;
      }),
    endRebuild: ({ id, emptiedAtMs }) =>
      views.updateDurably((view) => {
        const server = requireDataServer(view, id);
        // If the disk has been emptied again since the keeper began, the rebuild must go on.
        if (server.emptiedAtMs === emptiedAtMs) server.rebuilding = false;
      }),
    endSurvey: ({ servers, unnamedFiles }) =>
      views.updateDurably((view) => {
        for (const id of servers) requireDataServer(view, id).surveyed = true;
        Object.assign(view, { restoring: false, unnamedFiles });
      }),
    awaitingDeletion: ({ server, inos }) => awaitingDeletion(store, server, inos),
    health: ({ fresh }) => monitor.assess(fresh),
    atRisk: async ({ after, only, askServers }) =>
      monitor.census.scanPage(after, only, await monitor.serverHealth(askServers)),
    verifyStore: async () => (await store.verify()) ?? null,
    backup() {
      requireDelegate();
      return backups.run();
    },

    setCosts: ({ costs, network }) =>
      views.updateDurably((view) => {
        for (const server of view.dataServers) server.costs = costs[server.id] ?? server.costs;
        view.network = network;
        view.probedAtMs = Date.now();
      }),

    setDuty: ({ id, duty }) => views.updateDurably((view) => setDuty(view, id, duty)),
    setSettings: (changes) => views.updateDurably((view) => setSettings(view, changes)),
    stats: () => meter.stats(),
    fairness: () => fairness.status(views.current),
    governor: () => governor.status(),
    pin: ({ fileset, server }) => views.updateDurably((view) => pinFileset(view, fileset, server)),
    filesets: ({ after, limit }) => scanNumbers(store, PREFIX.fileset, after, limit),
    inodes: ({ after, limit, only }) =>
      scanNumbers(store, only === 'all' ? PREFIX.inode : PREFIX.unsettled, after, limit),
  };
}
