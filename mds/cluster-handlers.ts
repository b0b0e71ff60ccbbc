import type { ClusterCalls } from '../wire/calls/cluster.js';
import { FsError } from '../wire/errno.js';
import type { View } from '../wire/model/view.js';
import { answerPing } from '../wire/server.js';
import type { Handlers } from '../wire/service.js';
import type { Fairness } from './control/fairness.js';
import type { Governor } from './control/governor.js';
import type { Meter } from './control/meter.js';
import { PREFIX } from './keys.js';
import type { DataServerWatch } from './membership/data-servers.js';
import { pin, setDuty, setSettings } from './membership/duties.js';
import type { ViewRecord } from './membership/view-record.js';
import { numbersUnder } from './records/scan.js';
import type { Store } from './store/contract.js';
import { nextGarbage } from './upkeep/garbage.js';
import type { Sessions } from './upkeep/sessions.js';

export interface ClusterParts {
  self: string;
  store: Store;
  views: ViewRecord;
  sessions: Sessions;
  dataServers: DataServerWatch;
  meter: Meter;
  fairness: Fairness;
  governor: Governor;
}

/** The calls that concern the cluster rather than a file. */
export function clusterHandlers(parts: ClusterParts): Handlers<ClusterCalls> {
  const { self, store, views, sessions, dataServers, meter, fairness, governor } = parts;
  const newer = (knownEpoch: number): View | null => (views.current.epoch > knownEpoch ? views.current : null);
  return {
    ping: answerPing,

    async view({ knownEpoch }) {
      await views.refresh();
      return newer(knownEpoch);
    },

    renew: async ({ knownEpoch }, { connection }) => ({
      lapsed: await sessions.renew(connection),
      view: newer(knownEpoch),
    }),

    goodbye: (_, { connection }) => sessions.close(connection.peer).then(() => null),

    async report({ server, deleted, users }) {
      if (views.current.delegate !== self) throw new FsError('ERETRY', `${self} is not the delegate`);
      const known = await dataServers.hear(server);
      const weights = fairness.hear(server.id, users, views.current);
      return { costs: known?.costs ?? null, weights, garbage: await nextGarbage(store, server.id, deleted) };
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
    pin: ({ fileset, server }) => views.updateDurably((view) => pin(view, fileset, server)),
    filesets: ({ after, limit }) => numbersUnder(store, PREFIX.fileset, after, limit),
    inodes: ({ after, limit, only }) =>
      numbersUnder(store, only === 'all' ? PREFIX.inode : PREFIX.unsettled, after, limit),
  };
}
