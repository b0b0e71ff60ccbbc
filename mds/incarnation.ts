import { FsError, hasCode, messageOf } from '../base/errno.js';
import type { Log } from '../base/log.js';
import { PeriodicTask } from '../base/timing.js';
import { ACCESS, NONE } from '../policy/leases/protocol.js';
import { clusterCalls, memberCalls } from '../wire/calls/cluster.js';
import { namespaceCalls } from '../wire/calls/metadata.js';
import { findMember, type View } from '../wire/model/view.js';
import type { Peers } from '../wire/peer.js';
import { serve, type Handlers, type Service } from '../wire/service.js';
import { clusterHandlers } from './cluster-handlers.js';
import { Fairness } from './control/fairness.js';
import { Governor } from './control/governor.js';
import type { Hooks } from './control/hooks.js';
import type { Meter } from './control/meter.js';
import { Reaper } from './gc/reaper.js';
import { Sessions, SWEEP_MS } from './gc/sessions.js';
import { HealthMonitor } from './health/monitor.js';
import type { InlineJournal, KeeperFactory, StoreBackups } from './keeper-contract.js';
import { Grace } from './leases/grace.js';
import { Leases } from './leases/leases.js';
import { DataServerWatch } from './membership/data-servers.js';
import { releaseFilesets } from './membership/handover.js';
import { Heartbeat, HEARTBEAT_MS } from './membership/heartbeat.js';
import type { MdsPeers } from './membership/mds-peers.js';
import { UnusableStoreError } from './membership/outdated.js';
import { Ownership } from './membership/ownership.js';
import type { ViewRecord } from './membership/view-record.js';
import type { Services } from './namespace/context.js';
import { namespaceHandlers } from './namespace/handlers.js';
import { Listing } from './namespace/listing.js';
import { LockWaits } from './namespace/locks.js';
import { MigrationWatch } from './namespace/migrations.js';
import { NumberAllocator } from './namespace/numbers.js';
import { Placer } from './namespace/placer.js';
import { Templates } from './namespace/templates.js';
import type { Store } from './store/contract.js';
import { GUARD_FAILED } from './transactions/commit-queue.js';
import { Records } from './transactions/records.js';
import { Wait } from './transactions/transaction.js';

const PURGE_MS = 3600_000;
const BACKUP_CHECK_MS = 1000;
const ALL_CALLS = { ...namespaceCalls, ...clusterCalls, ...memberCalls };

export interface IncarnationDeps {
  self: { id: string; incarnation: number; restarted: boolean };
  store: Store;
  views: ViewRecord;
  mdsPeers: MdsPeers;
  dataPeers: Peers;
  configText: () => string;
  meter: Meter;
  hooks: Hooks;
  keeperFactory: KeeperFactory;
  log: Log;
  /** The incarnation has been evicted, or does not know whether a commit was applied. The server must join again. */
  onBroken: (reason: string) => void;
  /** The store is outdated or has been removed. The process must exit. */
  onUnusable: (error: unknown) => void;
}

/**
 * One membership of a metadata server in the cluster, from joining until it stops or is evicted. Everything that the
 * server caches belongs to its incarnation, so a server that joins again starts with no outdated state.
 */
export class Incarnation {
  readonly service: Service;
  readonly monitor: HealthMonitor;
  private readonly leases: Leases;
  private readonly backups: StoreBackups;
  private readonly journal: InlineJournal;
  private readonly grace = new Grace();
  /** Resolves when no client has a lease from this server on the file sets that it has lost so far. */
  private recalled: Promise<unknown>;
  private readonly heartbeat: Heartbeat;
  private readonly ownership: Ownership;
  private readonly records: Records;
  private readonly services: Services;
  private readonly dataServers: DataServerWatch;
  private readonly governor: Governor;
  private readonly tasks: PeriodicTask[] = [];
  private readonly handoverTask: PeriodicTask;

  constructor(private readonly deps: IncarnationDeps) {
    const { self, store, views, log } = deps;
    const view = (): View => views.current;
    this.heartbeat = new Heartbeat(self, store, views, log);
    this.ownership = new Ownership(self.id, views.current);
    const sessions = new Sessions(store, () => view().settings.clientLeaseSeconds * 1000, log);
    this.leases = new Leases(this.ownership, (session, ino) => sessions.openers.record(session, ino));
    const { ownership, leases } = this;
    this.recalled = this.grace
      .wait(self.restarted ? sessions.listLeaseHolders() : Promise.resolve([]))
      .then(() => ownership.begin());
    this.journal = deps.keeperFactory.createJournal({ ...deps, view });
    this.records = new Records({ ...deps, guard: this.heartbeat.guard, ownership, leases, journal: this.journal });
    this.dataServers = new DataServerWatch(views, log);
    this.services = {
      numbers: new NumberAllocator(),
      templates: new Templates(store),
      placer: new Placer(view),
      sessions,
      lockWaits: new LockWaits(),
      migrationWatch: new MigrationWatch(),
      hasRoomForData: () => store.hasRoomForData(),
      requireSpace() {
        const shortage = store.shortage();
        if (shortage instanceof Promise) throw new Wait(shortage);
        if (shortage) throw new FsError('ENOSPC', shortage);
      },
    };
    this.backups = deps.keeperFactory.createBackups({ ...deps, view });
    this.monitor = new HealthMonitor({
      ...deps,
      self: self.id,
      view,
      heartbeat: this.heartbeat,
      backups: this.backups,
    });
    this.governor = new Governor({ ...deps, self: self.id });
    this.service = serve(ALL_CALLS, this.handlers());

    const reaper = new Reaper(store, this.records.executor, this.ownership, sessions);
    this.schedule(HEARTBEAT_MS, 'heartbeat', () => this.runHeartbeat());
    this.schedule(SWEEP_MS, 'leases', () => {
      leases.sweep();
      return sessions.expireLeases();
    });
    // While a restore is under way, the namespace may be wrong about which objects are garbage.
    this.schedule(SWEEP_MS, 'reaper', () => (view().restoring ? Promise.resolve() : reaper.run()));
    this.schedule(
      BACKUP_CHECK_MS,
      'backup',
      () => (view().delegate === self.id ? this.backups.runIfDue() : Promise.resolve()),
      BACKUP_CHECK_MS,
    );
    this.schedule(SWEEP_MS, 'governor', () => this.governor.step());
    this.schedule(PURGE_MS, 'purge', () => sessions.purgeExpired());
    const handOver = (): Promise<void> =>
      releaseFilesets(self.id, this.heartbeat.guard, views, this.records, this.recalled);
    // Returning Infinity makes the task wait for the next change of placement. After a failure it is retried.
    this.handoverTask = this.schedule(HEARTBEAT_MS, 'handover', () => handOver().then(() => Infinity));
  }

  onView(view: View): void {
    const { self, onBroken } = this.deps;
    const member = findMember(view, self.id);
    if (!member?.alive || member.incarnation !== self.incarnation) return onBroken('evicted by another server');
    if (this.ownership.update(view)) {
      this.records.cache.clear();
      this.services.sessions.openers.forgetAll();
      const { delaying, done } = this.leases.recallAll((ino) => !this.ownership.mayGrant(ino), NONE);
      this.recalled = Promise.all([this.recalled, this.ownership.linger(delaying, done)]).then(() => null);
      this.handoverTask.runSoon();
    }
    this.services.sessions.broadcastView(view);
  }

  /** Stops serving at once, and resolves when the background work has ended. */
  async end(reason: string): Promise<void> {
    this.ownership.end();
    this.monitor.census.stop();
    const committed = this.records.commits.allCommitted().catch(() => {
      // The callers of a failed commit get its error. Here it only matters that the commit has ended.
    });
    await Promise.all([committed, ...this.tasks.map((task) => task.stop())]);
    this.records.commits.stop(reason);
    await this.journal.flush();
  }

  private schedule(periodMs: number, task: string, run: () => Promise<number | void>, firstDelayMs = 0): PeriodicTask {
    const onError = (error: unknown): void => {
      if (error instanceof UnusableStoreError) this.deps.onUnusable(error);
      else this.deps.log.warn({ task, reason: messageOf(error) }, 'a task failed');
    };
    const periodic = new PeriodicTask(periodMs, run, onError).runSoon(firstDelayMs);
    this.tasks.push(periodic);
    return periodic;
  }

  private async runHeartbeat(): Promise<void> {
    await this.deps.store.maintain().catch((error: unknown) => {
      throw hasCode(error, 'ESTALE') ? new UnusableStoreError(messageOf(error)) : error;
    });
    const wasUnwritable = this.heartbeat.unwritable;
    const leaseEndMs = await this.heartbeat.beat(this.records.executor.changeCount);
    const { unwritable } = this.heartbeat;
    if (unwritable && !wasUnwritable) this.deps.log.error({ reason: unwritable }, 'the store cannot be written');
    if (leaseEndMs === undefined) return this.deps.onBroken(GUARD_FAILED);
    this.ownership.extendLease(leaseEndMs);
    // Nobody can send heartbeats to a store that takes no writes, so nobody is evicted for missing them.
    if (unwritable) return;
    await this.heartbeat.evictExpired();
    if (this.deps.views.current.delegate === this.deps.self.id) await this.dataServers.markUnresponsive();
  }

  private handlers(): Handlers<typeof ALL_CALLS> {
    const { self, store, views, mdsPeers, meter } = this.deps;
    const { records, services, dataServers, governor, leases, grace } = this;
    const recallLeases = (): Promise<void> => leases.recallAll(() => true, ACCESS).done;
    const control = { meter, governor, fairness: new Fairness(), monitor: this.monitor, backups: this.backups };
    return {
      ...clusterHandlers({
        self: self.id,
        store,
        views,
        sessions: services.sessions,
        leases,
        grace,
        dataServers,
        ...control,
      }),
      ...namespaceHandlers({
        executor: records.executor,
        replies: records.replies,
        listing: new Listing(store, records.executor, this.ownership, services.templates),
        services,
        cache: records.cache,
        leases,
        async recallLeases() {
          await Promise.all([recallLeases(), mdsPeers.notify('recallLeases')]);
        },
        sync: async () => {
          await Promise.all([store.sync(), this.journal.flush()]);
        },
        invalidateTemplates() {
          services.templates.invalidate();
          return mdsPeers.notifyViewChange();
        },
      }),
      notifyViewChange() {
        // Peers send this call for a changed template as well as for a changed view.
        services.templates.invalidate();
        return views.refresh().then(() => null);
      },
      load: () => meter.takeReading(),
      recallLeases: () => recallLeases().then(() => null),
      borrow: async ({ loan, ino, keep }) => ({ guard: await records.lend(loan, ino, keep) }),
      returnLoan({ loan, changedKeys }) {
        records.lender.endLoan(loan, changedKeys);
        return null;
      },
    };
  }
}
