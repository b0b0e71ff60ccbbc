import { allocate, queueWeights, totalOf, type Allotment, type Throughput } from '../../policy/dam/allocation.js';
import { costsOf } from '../../policy/servers.js';
import { BACKGROUND_UID } from '../../wire/calls/data.js';
import type { FairnessStatus, UserUsage } from '../../wire/model/reports.js';
import type { DataServer, View } from '../../wire/model/view.js';

/** Rates are means over this long, and a user who has done nothing for as long has left. */
const WINDOW_MS = 4000;
const REALLOCATE_MS = 500;
/** The allocation takes quadratic time. Later users get the default weight. */
const MAX_USERS = 500;

interface Report {
  atMs: number;
  seconds: number;
  users: readonly UserUsage[];
}

/** DAM in the delegate: follows what the data servers report of each user, and gives them their weights. */
export class Fairness {
  private readonly reports = new Map<string, Report[]>();
  /** In order of arrival. */
  private achieved = new Map<number, Throughput>();
  private capacities: Throughput[] = [];
  private allotments: Allotment<number>[] = [];
  private allocatedAtMs = -Infinity;

  /** Returns the server's weights, or null if DAM is off. */
  hear(id: string, users: readonly UserUsage[], view: View): [number, number][] | null {
    const atMs = performance.now();
    const earlier = this.reports.get(id) ?? [];
    const seconds = (atMs - (earlier.at(-1)?.atMs ?? atMs - 1000)) / 1000;
    this.reports.set(id, [...earlier.filter((report) => atMs - report.atMs < WINDOW_MS), { atMs, seconds, users }]);
    if (atMs - this.allocatedAtMs > REALLOCATE_MS) this.reallocate(view);
    const server = view.dataServers.find((candidate) => candidate.id === id);
    return server && view.settings.fairness ? [...queueWeights(this.allotments, server.class)] : null;
  }

  status(view: View): FairnessStatus {
    this.reallocate(view);
    const users = this.allotments.map(({ id, hdd, ssd }) => {
      const achieved = this.achieved.get(id) ?? { hdd: 0, ssd: 0 };
      return { uid: id, hitRatio: hitRatioOf(achieved), allotted: { hdd, ssd }, achieved };
    });
    const { fairness: enabled, expectedUsers } = view.settings;
    return { enabled, expectedUsers, capacity: totalOf(this.capacities), users };
  }

  private reallocate(view: View): void {
    this.allocatedAtMs = performance.now();
    const rates = new Map([...this.achieved.keys()].map((uid) => [uid, { hdd: 0, ssd: 0 }]));
    const servers = view.dataServers.filter(({ alive }) => alive);
    for (const server of servers) {
      const reports = this.reports.get(server.id) ?? [];
      const seconds = reports.reduce((sum, report) => sum + report.seconds, 0);
      for (const { uid, bytes } of reports.flatMap(({ users }) => users)) {
        const rate = rates.get(uid) ?? { hdd: 0, ssd: 0 };
        rate[server.class] += bytes / seconds;
        rates.set(uid, rate);
      }
    }
    const present = [...rates].filter(([uid, { hdd, ssd }]) => uid !== BACKGROUND_UID && hdd + ssd > 0);
    this.achieved = new Map(present.slice(0, MAX_USERS));
    this.capacities = servers.map((server) => ({ hdd: 0, ssd: 0, [server.class]: this.capacityOf(server) }));
    const users = [...this.achieved].map(([id, rate]) => ({ id, hitRatio: hitRatioOf(rate) }));
    this.allotments = allocate(this.capacities, users, view.settings.expectedUsers);
  }

  /** What the probed costs allow at the sizes and kinds of request that the server is getting. */
  private capacityOf(server: DataServer): number {
    const usage = (this.reports.get(server.id) ?? []).flatMap(({ users }) => users);
    const seconds = usage.reduce((sum, user) => sum + user.seconds, 0);
    const bytes = usage.reduce((sum, user) => sum + user.bytes, 0);
    return seconds > 0 ? bytes / seconds / server.slowdown : costsOf(server).read.sequential.bytesPerSecond;
  }
}

function hitRatioOf({ hdd, ssd }: Throughput): number {
  return ssd / (hdd + ssd);
}
