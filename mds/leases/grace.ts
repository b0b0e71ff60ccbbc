import { Signal } from '../../base/timing.js';
import { MDS_LEASE_MS } from '../membership/heartbeat.js';

/**
 * The time in which a server that has restarted, without having been evicted, serves nothing. Clients may still be
 * using the leases of its earlier incarnation, of which it has no table. Those end with that incarnation's own lease at
 * the latest, but usually all clients report sooner that they have dropped them.
 */
export class Grace {
  private readonly endMs = performance.now() + MDS_LEASE_MS;
  private readonly reported = new Set<string>();
  private readonly changed = new Signal();
  private over = false;

  /** Records that the session uses no leases but this incarnation's. */
  recordReport(session: string): void {
    if (this.over) return;
    this.reported.add(session);
    this.changed.notify();
  }

  /** `sessions` are those that may have leases. If they cannot be listed, the whole time is waited out. */
  async wait(sessions: Promise<string[]>): Promise<void> {
    const expected = await sessions.catch(() => undefined);
    while (!expected?.every((session) => this.reported.has(session)) && performance.now() < this.endMs)
      await this.changed.wait(this.endMs - performance.now());
    this.over = true;
  }
}
