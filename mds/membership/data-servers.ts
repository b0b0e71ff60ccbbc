import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../base/log.js';
import type { ClusterCalls } from '../../wire/calls/cluster.js';
import type { Args } from '../../wire/calls/table.js';
import { byId, dataServer, findDataServer, type DataServer } from '../../wire/model/view.js';
import { isUnwritable } from '../store/errors.js';
import type { ViewRecord } from './view-record.js';

const REPORT_TIMEOUT_MS = 3000;

type Reported = Args<ClusterCalls, 'report'>['server'];

/** Every change of the view is sent to every client, so free space is updated only when it changes by this fraction. */
const FREE_SPACE_TOLERANCE = 1 / 4;

const UP = { alive: true, downSinceMs: null, refusal: null };

function needsViewUpdate(known: DataServer, reported: Reported): boolean {
  const { freeBytes } = known;
  if (Math.abs(reported.freeBytes - freeBytes) > Math.max(freeBytes, reported.freeBytes) * FREE_SPACE_TOLERANCE)
    return true;
  return !isDeepStrictEqual(known, { ...known, ...reported, freeBytes, ...UP });
}

/**
 * Runs in the delegate. It keeps the view in step with the data servers' reports, and marks a server down when they
 * stop.
 */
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
        // A server that joined after the restored backup was made is unknown here, but may hold any of the files.
        const surveyed = diskEpoch === 0 || diskEpoch >= view.restoredEpoch;
        if (server) Object.assign(server, reported, UP);
        else view.dataServers.push(dataServer.parse({ ...reported, ...UP, duty: 'active', costs: null, surveyed }));
        view.dataServers.sort(byId);
      });
    } catch (error) {
      // If the view already has the server as alive at this port, clients can go on reading without this update.
      if (!isUnwritable(error) || !known?.alive || known.port !== reported.port) throw error;
    }
  }

  async markUnresponsive(): Promise<void> {
    const nowMs = performance.now();
    // A new delegate, or one that was paused, has missed reports, so it starts all timeouts again.
    if (nowMs - this.checkedAtMs > REPORT_TIMEOUT_MS / 2) this.lastSeenMs.clear();
    this.checkedAtMs = nowMs;
    const unresponsive = new Set<string>();
    for (const { id, alive, downSinceMs } of this.views.current.dataServers) {
      const lastSeenMs = this.lastSeenMs.get(id) ?? nowMs;
      this.lastSeenMs.set(id, lastSeenMs);
      // A view of format 1 has no `downSinceMs` for a server that is down, so such a server is marked again.
      if ((alive || downSinceMs === null) && nowMs - lastSeenMs > REPORT_TIMEOUT_MS) unresponsive.add(id);
    }
    if (unresponsive.size === 0) return;
    this.log.warn({ servers: [...unresponsive] }, 'data servers have stopped reporting');
    await this.views.update((view) => {
      for (const server of view.dataServers)
        if (unresponsive.has(server.id)) Object.assign(server, { alive: false, downSinceMs: Date.now() });
    });
  }
}
