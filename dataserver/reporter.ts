import { hostname } from 'node:os';
import { within } from '../wire/base/timing.js';
import { clusterCalls, type ClusterCalls } from '../wire/calls/cluster.js';
import type { Result } from '../wire/calls/table.js';
import { passIfRefused, type ClusterLink } from '../wire/cluster-link.js';
import type { DataConfig } from '../wire/config.js';
import type { Accounts } from './device/accounts.js';
import type { Scheduler } from './device/scheduler.js';
import type { Objects } from './objects/objects.js';
import type { Space } from './space.js';

export const REPORT_MS = 1000;
const RETRY_MS = 200;
const DROPS_PER_TURN = 32;

export interface ReporterParts {
  config: DataConfig;
  port: number;
  link: ClusterLink;
  objects: Objects;
  space: Space;
  accounts: Accounts;
  scheduler: Scheduler;
}

/** The server's heartbeat. The delegate's reply brings its costs, DAM's weights, and objects to delete. */
export class Reporter {
  private readonly deleted = new Set<string>();
  private deleting = false;

  constructor(
    private readonly parts: ReporterParts,
    private readonly onDeleted: (error?: unknown) => void,
  ) {}

  /** Returns the time until the next report. Fails only with EREFUSED. */
  async report(): Promise<number> {
    const outcome = await within(
      REPORT_MS,
      this.send().then(
        () => 'sent',
        (error: unknown) => ({ error }),
      ),
    );
    if (outcome === 'sent') return REPORT_MS;
    if (typeof outcome === 'object') passIfRefused(outcome.error);
    // A delegate that has been paused never answers, and another takes its place.
    await this.parts.link.refresh().catch(passIfRefused);
    return RETRY_MS;
  }

  private async send(): Promise<void> {
    const { config, port, link, space, accounts, scheduler } = this.parts;
    const { id, host, emulate } = config;
    const { volume, freeBytes, totalBytes } = space.measure();
    const device = {
      class: config.class,
      emulated: !!emulate,
      slowdown: accounts.slowdown,
      volume,
      freeBytes,
      totalBytes,
    };
    const deleted = [...this.deleted];
    const delegate = link.member(link.view.delegate);
    const server = { id, host, port, machine: hostname(), ...device };
    const { costs, weights, garbage } = await delegate.call(clusterCalls, 'report', {
      server,
      deleted,
      users: accounts.takeUsers(),
    });
    for (const name of deleted) this.deleted.delete(name);
    if (costs) accounts.setProbed(costs);
    scheduler.setWeights(weights);
    if (garbage.length > 0 && !this.deleting) this.collect(garbage).then(() => this.onDeleted(), this.onDeleted);
  }

  private async collect(garbage: Result<ClusterCalls, 'report'>['garbage']): Promise<void> {
    this.deleting = true;
    try {
      for (const { name, objects } of garbage) {
        for (const [index, object] of objects.entries()) {
          if (index % DROPS_PER_TURN === 0) await new Promise(setImmediate);
          this.parts.objects.drop(object);
        }
        this.deleted.add(name);
      }
    } finally {
      this.deleting = false;
    }
  }
}
