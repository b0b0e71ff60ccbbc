import { hostname } from 'node:os';
import { tryWithin } from '../base/timing.js';
import { clusterCalls, type ClusterCalls } from '../wire/calls/cluster.js';
import type { Result } from '../wire/calls/table.js';
import { rethrowIfRefused, type ClusterLink } from '../wire/cluster-link.js';
import type { DataConfig } from '../wire/config.js';
import type { Accounts } from './device/accounts.js';
import type { Scheduler } from './device/scheduler.js';
import type { DiskCounter } from './disk-counter.js';
import type { Objects } from './objects/objects.js';
import type { Space } from './space.js';

export const REPORT_MS = 1000;
export const RETRY_MS = 200;
const DROPS_PER_TURN = 32;

type Reply = Result<ClusterCalls, 'report'>;

export interface ReporterParts {
  config: DataConfig;
  port: number;
  link: ClusterLink;
  objects: Objects;
  space: Space;
  accounts: Accounts;
  scheduler: Scheduler;
  counter: DiskCounter;
}

/** The delegate's answer, or undefined if it gives none in time. Fails only with EREFUSED. */
export async function askDelegate<T>(
  link: ClusterLink,
  timeoutMs: number,
  ask: () => Promise<T>,
): Promise<T | undefined> {
  const attempt = async (): Promise<{ answer: T }> => ({ answer: await ask() });
  const outcome = await tryWithin(
    timeoutMs,
    attempt().catch((error: unknown) => ({ error })),
  );
  if (outcome && 'answer' in outcome) return outcome.answer;
  rethrowIfRefused(outcome?.error);
  // A delegate that has been paused never answers, and another takes its place.
  await link.refresh().catch(rethrowIfRefused);
  return undefined;
}

/** The server's heartbeat. The delegate's reply brings its costs, DAM's weights, and objects to delete. */
export class Reporter {
  private readonly deleted = new Set<string>();
  private deleting = false;

  constructor(
    private readonly parts: ReporterParts,
    private readonly onDeleted: (error?: unknown) => void,
  ) {}

  /** Returns whether the delegate has answered. Fails if it refuses this server, or if the disk has failed. */
  async report(): Promise<boolean> {
    const { link, counter } = this.parts;
    const sent = this.send();
    const reply = await askDelegate(link, REPORT_MS, () => sent);
    if (reply) await counter.hear(reply);
    // A store that is slow to sync makes every answer late, and a late one is as true.
    else sent.then((late) => counter.hear(late)).catch(() => {});
    return reply !== undefined;
  }

  private async send(): Promise<Reply> {
    const { config, port, link, space, accounts, scheduler, counter } = this.parts;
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
    const reply = await delegate.call(clusterCalls, 'report', {
      server,
      proof: counter.proof,
      deleted,
      users: accounts.takeUsers(),
    });
    const { costs, weights, garbage } = reply;
    for (const name of deleted) this.deleted.delete(name);
    if (costs) accounts.setProbed(costs);
    scheduler.setWeights(weights);
    if (garbage.length > 0 && !this.deleting) this.collect(garbage).then(() => this.onDeleted(), this.onDeleted);
    return reply;
  }

  private async collect(garbage: Reply['garbage']): Promise<void> {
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
