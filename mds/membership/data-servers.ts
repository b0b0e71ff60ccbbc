import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../base/log.js';
import type { ClusterCalls } from '../../wire/calls/cluster.js';
import type { Args } from '../../wire/calls/table.js';
import { byId, dataServer, findDataServer, type DataServer } from '../../wire/model/view.js';
import { isUnwritable } from '../store/errors.js';
import type { ViewRecord } from './view-record.js';

const REPORT_TIMEOUT_MS = 3000;

type Reported = Args<ClusterCalls, 'report'>['server'];

const UP = { alive: true, downSinceMs: null, refusal: null };

/** Every change of the view reaches every client, so free space is news only when it has changed by a quarter. */
function needsViewUpdate(known: DataServer, reported: Reported): boolean {
  const { freeBytes } = known;
  if (Math.abs(reported.freeBytes - freeBytes) > Math.max(freeBytes, reported.freeBytes) / 4) return true;
  return !isDeepStrictEqual(known, { ...known, ...reported, freeBytes, ...UP });
}

/** The delegate's watch over the data servers. */
export class DataServerWatch {
  private readonly lastSeenMs = new Map<string, number>();
  private checkedAtMs = 0;

  constructor(
    private readonly views: ViewRecord,
    private readonly log: Log,
  ) {}

  /** `diskEpoch` is the cluster's epoch as the server's disk has it, or 0 for a new disk. */
  async recordReport(reported: Reported, diskEpoch: number): Promise<void> {
    const { id, volume, emulated } = reported;
    // Servers on one device slow each other down, which says nothing about the device.
    const shared =
      !emulated && this.views.current.dataServers.some((other) => other.id !== id && other.volume === volume);
    if (shared) reported = { ...reported, slowdown: 1 };
    const known = findDataServer(this.views.current, id);
    this.lastSeenMs.set(id, performance.now());
    if (known && !needsViewUpdate(known, reported)) return;
    if (!known?.alive) this.log.info({ server: id }, 'a data server is up');
    try {
      await this.views.update((view) => {
        const server = findDataServer(view, id);
        // One that has joined since the backup was made may have any of its files.
        const surveyed = diskEpoch === 0 || diskEpoch >= view.restoredEpoch;
        if (server) Object.assign(server, reported, UP);
        else view.dataServers.push(dataServer.parse({ ...reported, ...UP, duty: 'active', costs: null, surveyed }));
        view.dataServers.sort(byId);
      });
    } catch (error) {
      // Clients reach the server as before, and go on reading, if it is only its free space that cannot be recorded.
      if (!isUnwritable(error) || !known?.alive || known.port !== reported.port) throw error;
    }
  }

  async markUnresponsive(): Promise<void> {
    const nowMs = performance.now();
    // A new delegate, or one that was paused, cannot know who has been silent.
    if (nowMs - this.checkedAtMs > REPORT_TIMEOUT_MS / 2) this.lastSeenMs.clear();
    this.checkedAtMs = nowMs;
    const silent = new Set<string>();
    for (const { id, alive, downSinceMs } of this.views.current.dataServers) {
      if (!this.lastSeenMs.has(id)) this.lastSeenMs.set(id, nowMs);
      // Format 1 does not say since when a server has been down.
      if ((alive || downSinceMs === null) && nowMs - (this.lastSeenMs.get(id) ?? nowMs) > REPORT_TIMEOUT_MS)
        silent.add(id);
    }
    if (silent.size === 0) return;
    this.log.warn({ servers: [...silent] }, 'data servers have stopped reporting');
    await this.views.update((view) => {
      for (const server of view.dataServers)
        if (silent.has(server.id)) Object.assign(server, { alive: false, downSinceMs: Date.now() });
    });
  }
}
