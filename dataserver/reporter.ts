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
/** Deletion yields to the event loop after this many objects. */
const DROPS_PER_TURN = 32;

type Reply = Result<ClusterCalls, 'report'>;

export interface ReporterContext {
  config: DataConfig;
  port: number;
  link: ClusterLink;
  objects: Objects;
  space: Space;
  accounts: Accounts;
  scheduler: Scheduler;
  counter: DiskCounter;
}

/** Returns the delegate's answer, or undefined if the call fails or times out. It throws only EREFUSED. */
export async function tryCallDelegate<T>(
  link: ClusterLink,
  timeoutMs: number,
  call: () => Promise<T>,
): Promise<T | undefined> {
  const callForOutcome = async (): Promise<{ answer: T } | { error: unknown }> => {
    try {
      return { answer: await call() };
    } catch (error) {
      return { error };
    }
  };
  const outcome = await tryWithin(timeoutMs, callForOutcome());
  if (outcome && 'answer' in outcome) return outcome.answer;
  rethrowIfRefused(outcome?.error);
  // A delegate that has been paused never answers. The new view names the server that has taken its place.
  await link.refresh().catch(rethrowIfRefused);
  return undefined;
}

/** Sends the server's heartbeat. The delegate's reply brings the probed costs, DAM's weights, and objects to delete. */
export class Reporter {
  /** The batches of garbage that have been deleted, until the delegate has been told. */
  private readonly deleted = new Set<string>();
  private deleting = false;

  constructor(
    private readonly context: ReporterContext,
    private readonly onDeleted: (error?: unknown) => void,
  ) {}

  /** Returns whether the delegate has answered. Fails if it refuses this server, or if the disk has failed. */
  async report(): Promise<boolean> {
    const { link, counter } = this.context;
    const sent = this.send();
    const reply = await tryCallDelegate(link, REPORT_MS, () => sent);
    if (reply) {
      await counter.applyReply(reply);
      return true;
    }
    // A store that is slow to sync makes every answer late, and a late answer is still valid.
    sent
      .then((late) => counter.applyReply(late))
      .catch(() => {
        // The next report meets the same refusal or disk failure, and throws it.
      });
    return false;
  }

  private async send(): Promise<Reply> {
    const { config, port, link, space, accounts, scheduler, counter } = this.context;
    const { id, host, emulate } = config;
    const { volume, freeBytes, totalBytes } = space.measure();
    const device = {
      class: config.class,
      emulated: emulate !== undefined,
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
      proof: counter.stamp,
      deleted,
      users: accounts.takeUsers(),
    });
    const { costs, weights, garbage } = reply;
    for (const name of deleted) this.deleted.delete(name);
    if (costs) accounts.setProbed(costs);
    scheduler.setWeights(weights);
    if (garbage.length > 0 && !this.deleting) this.deleteGarbage(garbage).then(() => this.onDeleted(), this.onDeleted);
    return reply;
  }

  private async deleteGarbage(garbage: Reply['garbage']): Promise<void> {
    this.deleting = true;
    try {
      for (const { name, objects } of garbage) {
        for (const [index, object] of objects.entries()) {
          if (index % DROPS_PER_TURN === 0) await new Promise(setImmediate);
          this.context.objects.drop(object);
        }
        this.deleted.add(name);
      }
    } finally {
      this.deleting = false;
    }
  }
}
