import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../wire/base/log.js';
import type { ClusterCalls } from '../../wire/calls/cluster.js';
import type { Args } from '../../wire/calls/table.js';
import { FsError } from '../../wire/errno.js';
import { byId, findDataServer, type DataServer } from '../../wire/model/view.js';
import type { ViewRecord } from './view-record.js';

const SILENCE_MS = 3000;

type Reported = Args<ClusterCalls, 'report'>['server'];

/** Every change of the view reaches every client, so free space is news only when it has changed by a quarter. */
function isNews(known: DataServer, reported: Reported): boolean {
  const { freeBytes } = known;
  if (Math.abs(reported.freeBytes - freeBytes) > Math.max(freeBytes, reported.freeBytes) / 4) return true;
  return !isDeepStrictEqual(known, { ...known, ...reported, freeBytes, alive: true });
}

/** The delegate's watch over the data servers. */
export class DataServerWatch {
  private readonly heardAtMs = new Map<string, number>();
  private checkedAtMs = 0;

  constructor(
    private readonly views: ViewRecord,
    private readonly log: Log,
  ) {}

  async hear(reported: Reported): Promise<DataServer | undefined> {
    const { id, volume, emulated } = reported;
    // Servers on one device slow each other down, which says nothing about the device.
    const shared =
      !emulated && this.views.current.dataServers.some((other) => other.id !== id && other.volume === volume);
    if (shared) reported = { ...reported, slowdown: 1 };
    const find = (): DataServer | undefined => findDataServer(this.views.current, id);
    const known = find();
    if (known?.duty === 'removed') {
      throw new FsError('EREFUSED', `data server ${id} was removed from the cluster; add its device under a new id`);
    }
    this.heardAtMs.set(id, performance.now());
    if (known && !isNews(known, reported)) return known;
    if (!known?.alive) this.log.info({ server: id }, 'a data server is up');
    await this.views.update((view) => {
      const server = findDataServer(view, id);
      if (server) Object.assign(server, reported, { alive: true });
      else view.dataServers.push({ ...reported, alive: true, duty: 'active', costs: null });
      view.dataServers.sort(byId);
    });
    return find();
  }

  async markTheSilent(): Promise<void> {
    const nowMs = performance.now();
    // A new delegate, or one that was paused, cannot know who has been silent.
    if (nowMs - this.checkedAtMs > SILENCE_MS / 2) this.heardAtMs.clear();
    this.checkedAtMs = nowMs;
    const silent = new Set<string>();
    for (const { id, alive } of this.views.current.dataServers) {
      if (!this.heardAtMs.has(id)) this.heardAtMs.set(id, nowMs);
      if (alive && nowMs - (this.heardAtMs.get(id) ?? nowMs) > SILENCE_MS) silent.add(id);
    }
    if (silent.size === 0) return;
    this.log.warn({ servers: [...silent] }, 'data servers have stopped reporting');
    await this.views.update((view) => {
      for (const server of view.dataServers) if (silent.has(server.id)) server.alive = false;
    });
  }
}
