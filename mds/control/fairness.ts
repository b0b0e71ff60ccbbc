import type { Allotment, Resource, Throughput } from '../../policy/dam/allocation.js';
import { allocate, queueWeights, totalOf } from '../../policy/dam/allocation.js';
import { sum } from '../../policy/numbers.js';
import { costsOf } from '../../policy/servers.js';
import { BACKGROUND_UID } from '../../wire/calls/data.js';
import type { FairnessStatus, UserUsage } from '../../wire/model/reports.js';
import { findDataServer, type DataServer, type View } from '../../wire/model/view.js';

/** Rates are averaged over this window. A user who does nothing for a whole window is dropped from the allocation. */
const WINDOW_MS = 4000;
const REALLOCATE_MS = 500;
/** A server's first report is assumed to cover this much time. */
const FIRST_REPORT_MS = 1000;
/** The allocation takes quadratic time, so users beyond this number get the default weight. */
const MAX_USERS = 500;

interface Report {
  atMs: number;
  seconds: number;
  users: readonly UserUsage[];
}

/**
 * A user's rates. The data servers' queues share out device time, so DAM must do so too. `work` is that time, expressed
 * as the bytes that the server's average request would transfer in it. It exceeds `bytes` if the requests are small.
 */
interface Demand {
  bytes: Throughput;
  work: Throughput;
}

const noDemand = (): Demand => ({ bytes: { hdd: 0, ssd: 0 }, work: { hdd: 0, ssd: 0 } });

/** Runs DAM in the delegate: turns the usage that the data servers report into each user's weight in their queues. */
export class Fairness {
  private readonly reports = new Map<string, Report[]>();
  /** By uid, in the order in which the users arrived. */
  private demands = new Map<number, Demand>();
  private capacities: Throughput[] = [];
  private allotments: Allotment<number>[] = [];
  private allocatedAtMs = -Infinity;

  /** Returns the weights for that server's queue as [uid, weight] pairs, or null if DAM is off. */
  recordUsage(id: string, users: readonly UserUsage[], view: View): [number, number][] | null {
    const atMs = performance.now();
    const earlier = this.reports.get(id) ?? [];
    const seconds = (atMs - (earlier.at(-1)?.atMs ?? atMs - FIRST_REPORT_MS)) / 1000;
    this.reports.set(id, [...earlier.filter((report) => atMs - report.atMs < WINDOW_MS), { atMs, seconds, users }]);
    if (atMs - this.allocatedAtMs > REALLOCATE_MS) this.reallocate(view);
    const server = findDataServer(view, id);
    return server && view.settings.fairness ? [...queueWeights(this.allotments, server.class)] : null;
  }

  status(view: View): FairnessStatus {
    this.reallocate(view);
    const users = this.allotments.map((allotment) => {
      const { bytes, work } = this.demands.get(allotment.id) ?? noDemand();
      const inBytes = (kind: Resource): number =>
        work[kind] > 0 ? (allotment[kind] * bytes[kind]) / work[kind] : allotment[kind];
      const allotted = { hdd: inBytes('hdd'), ssd: inBytes('ssd') };
      return { uid: allotment.id, hitRatio: hitRatioOf(bytes), allotted, achieved: bytes };
    });
    const { fairness: enabled, expectedUsers } = view.settings;
    return { enabled, expectedUsers, capacity: totalOf(this.capacities), users };
  }

  private reallocate(view: View): void {
    this.allocatedAtMs = performance.now();
    const demands = new Map([...this.demands.keys()].map((uid) => [uid, noDemand()]));
    this.capacities = [];
    for (const server of view.dataServers.filter(({ alive }) => alive)) {
      const reports = this.reports.get(server.id) ?? [];
      const usage = reports.flatMap(({ users }) => users);
      const windowSeconds = sum(reports, ({ seconds }) => seconds);
      const capacity = capacityOf(server, usage);
      const bytesPerCostSecond = capacity * server.slowdown;
      this.capacities.push({ hdd: 0, ssd: 0, [server.class]: capacity });
      for (const { uid, bytes, seconds } of usage) {
        const demand = demands.get(uid) ?? noDemand();
        demand.bytes[server.class] += bytes / windowSeconds;
        demand.work[server.class] += (seconds * bytesPerCostSecond) / windowSeconds;
        demands.set(uid, demand);
      }
    }
    const present = [...demands].filter(([uid, { work }]) => uid !== BACKGROUND_UID && work.hdd + work.ssd > 0);
    this.demands = new Map(present.slice(0, MAX_USERS));
    const users = [...this.demands].map(([id, { work }]) => ({ id, hitRatio: hitRatioOf(work) }));
    this.allotments = allocate(this.capacities, users, view.settings.expectedUsers);
  }
}

/** The bytes per second that the probed costs allow for the sizes and kinds of request that the server is getting. */
function capacityOf(server: DataServer, usage: readonly UserUsage[]): number {
  const seconds = sum(usage, (user) => user.seconds);
  const bytes = sum(usage, (user) => user.bytes);
  return seconds > 0 ? bytes / seconds / server.slowdown : costsOf(server).read.sequential.bytesPerSecond;
}

function hitRatioOf({ hdd, ssd }: Throughput): number {
  return ssd / (hdd + ssd);
}
