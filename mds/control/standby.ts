import { messageOf } from '../../base/errno.js';
import { sleep } from '../../base/timing.js';
import type { PowerState } from '../../policy/eqp/controller.js';
import { findMember, type Member } from '../../wire/model/view.js';
import type { MdsPeers } from '../membership/mds-peers.js';
import { editMember, isServing } from '../membership/reconcile.js';
import type { ViewRecord } from '../membership/view-record.js';
import type { Hooks } from './hooks.js';
import type { Decisions } from './period.js';

/** After a server has failed to wake, it is not tried again for this long. */
const WAKE_RETRY_MS = 300_000;
const POLL_MS = 100;

/**
 * Suspends and wakes metadata servers. The view records only which servers are in standby. The steps in between are
 * kept in the delegate's memory, so a new delegate starts by suspending the standby servers that are still running.
 */
export class Standby {
  suspends = 0;
  resumes = 0;
  lastWakeSeconds = 0;
  /**
   * Entries of the next two maps apply to one incarnation: a server that joins again has been started, by any means.
   */
  private readonly suspending = new Map<string, { incarnation: number; done: Promise<void> }>();
  private readonly failures = new Map<string, { incarnation: number | undefined; atMs: number }>();
  private readonly waking = new Set<string>();

  constructor(
    private readonly self: string,
    private readonly views: ViewRecord,
    private readonly mdsPeers: MdsPeers,
    private readonly hooks: Hooks,
    private readonly decisions: Decisions,
  ) {}

  /** Leaves out the servers that the administrator has drained, since EQP may not use them. */
  states(): { id: string; state: PowerState }[] {
    const members = this.views.current.members.filter(({ duty }) => duty !== 'drained');
    return members.map((member) => ({ id: member.id, state: this.stateOf(member) }));
  }

  /** Hands the servers' file sets over to the others. `advance` suspends the servers once that is done. */
  async beginStandby(ids: readonly string[], reason: string): Promise<void> {
    if (ids.length === 0) return;
    this.decisions.add(`standby: ${ids.join(', ')}`, reason);
    await this.views.update((view) => {
      const othersServe = view.members.some((member) => isServing(member) && !ids.includes(member.id));
      if (!othersServe) return;
      for (const id of ids) editMember(view, id, { duty: 'standby' });
    });
  }

  /** Runs the suspend hook for each server in standby that is still running, once no handover is under way. */
  async advance(): Promise<void> {
    await this.reactivateLateJoiners();
    const { members, earlier } = this.views.current;
    for (const member of members) {
      const { id, duty, incarnation } = member;
      if (duty !== 'standby' || this.suspending.get(id)?.incarnation !== incarnation) this.suspending.delete(id);
      if (this.stateOf(member) !== 'leaving' || earlier.length > 0 || id === this.self) continue;
      this.suspends++;
      const failed = (error: unknown): void => this.decisions.add(`could not suspend ${id}`, messageOf(error));
      this.suspending.set(id, { incarnation, done: this.hooks.run('suspend', member).catch(failed) });
    }
    // If all active servers have died, this delegate is a standby server that was still running, and must now serve.
    if (!members.some(isServing)) await this.activate(this.self);
  }

  wake(id: string, reason: string): void {
    this.decisions.add(`wake: ${id}`, reason);
    this.waking.add(id);
    const incarnation = this.find(id)?.incarnation;
    const failed = (error: unknown): void => {
      this.failures.set(id, { incarnation, atMs: performance.now() });
      this.decisions.add(`${id} failed to wake`, messageOf(error));
    };
    void this.resume(id)
      .catch(failed)
      .finally(() => this.waking.delete(id));
  }

  /** Activates the servers that have joined after their wake-up was counted as failed. */
  private async reactivateLateJoiners(): Promise<void> {
    for (const [id, { incarnation }] of this.failures) {
      const member = this.find(id);
      if (!member?.alive || member.incarnation === incarnation) continue;
      await this.activate(id);
      this.failures.delete(id);
      this.decisions.add(`${id} is back`, 'it has joined after its failed wake-up');
    }
  }

  private find(id: string): Member | undefined {
    return findMember(this.views.current, id);
  }

  private stateOf({ id, duty, alive }: Member): PowerState {
    if (duty === 'active') return alive ? 'active' : 'failed';
    if (this.waking.has(id)) return 'waking';
    if (performance.now() - (this.failures.get(id)?.atMs ?? -Infinity) < WAKE_RETRY_MS) return 'failed';
    return alive && !this.suspending.has(id) ? 'leaving' : 'standby';
  }

  private async resume(id: string): Promise<void> {
    const startMs = performance.now();
    const member = this.find(id);
    if (member && (!member.alive || this.suspending.has(id))) {
      await this.suspending.get(id)?.done;
      await this.hooks.run('wake', member);
      this.resumes++;
    }
    const deadlineMs = performance.now() + this.hooks.timeoutMs();
    // Ping the server, because the view still lists one that was suspended a moment ago as alive.
    while (!(await this.mdsPeers.isResponsive(id))) {
      if (performance.now() > deadlineMs) throw new Error('it did not join in time');
      await sleep(POLL_MS);
    }
    await this.activate(id);
    this.lastWakeSeconds = (performance.now() - startMs) / 1000;
  }

  private async activate(id: string): Promise<void> {
    await this.views.update((view) => {
      if (findMember(view, id)?.duty === 'standby') editMember(view, id, { duty: 'active' });
    });
  }
}
