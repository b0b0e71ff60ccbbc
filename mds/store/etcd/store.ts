// The store on etcd. Reads are linearizable. Under the URL's prefix, etcd holds:
//
//   keys/    the store's keys, in UTF-8
//   lanes/   commit markers, which make a commit apply exactly once (markers.ts)
//   pins/    the revisions that snapshots are reading (pins.ts)
//
// endpoints.ts fails over between etcd's nodes. quota.ts and maintenance.ts keep etcd below its quota.
import type { ICompare, IRequestOp } from 'etcd3';
import { hasCode } from '../../../base/errno.js';
import type { Awaitable } from '../../../base/timing.js';
import { SNAPSHOT_PAGE_ENTRIES, type Entry, type Guard, type Store, type Write } from '../contract.js';
import { InFlight } from '../in-flight.js';
import { AFTER_ALL_KEYS, checkCommit } from '../limits.js';
import { pages } from '../pages.js';
import type { EtcdAddress } from '../url.js';
import { EtcdEndpoints } from './endpoints.js';
import { EtcdMaintenance, MAINTENANCE_PERIODS, type MaintenancePeriods } from './maintenance.js';
import { CommitMarkers } from './markers.js';
import { EtcdPins } from './pins.js';
import { EtcdQuota } from './quota.js';

export async function openEtcd(address: EtcdAddress, periods = MAINTENANCE_PERIODS): Promise<Store> {
  const noCompaction = { compactMs: Infinity, compactBytes: Infinity };
  const store = new EtcdStore(address, address.compact ? periods : { ...periods, ...noCompaction });
  try {
    // This scan finds nothing, but fails now if etcd is unreachable or refuses us.
    await store.scan('', '\x01', 1);
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

class EtcdStore implements Store {
  readonly networked = true;
  private readonly etcd: EtcdEndpoints;
  private readonly markers: CommitMarkers;
  private readonly maintenance: EtcdMaintenance;
  private readonly pins: EtcdPins;
  private readonly quota: EtcdQuota;
  /** Whether etcd refused the last commit because of its quota. */
  private refused = false;
  private readonly calls = new InFlight();
  private readonly prefix: string;

  constructor(address: EtcdAddress, periods: MaintenancePeriods) {
    this.etcd = new EtcdEndpoints(address);
    // The name of this prefix is stored, and must stay as it is.
    this.markers = new CommitMarkers(this.etcd, `${address.prefix}lanes/`);
    this.pins = new EtcdPins(this.etcd, `${address.prefix}pins/`);
    this.quota = new EtcdQuota(this.etcd, address);
    this.maintenance = new EtcdMaintenance(this.etcd, this.markers, this.pins, this.quota, periods);
    this.prefix = `${address.prefix}keys/`;
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.calls.run(async () => {
      const { kvs } = await this.etcd.sendWithRetry((kv, options) => kv.range({ key: this.encode(key) }, options));
      return kvs[0]?.value;
    });
  }

  /** A `revision` of 0 is the newest. */
  scan(from: string, to: string, limit: number, revision = '0'): Promise<Entry[]> {
    return this.calls.run(async () => {
      // To etcd, a limit of 0 is no limit.
      if (limit <= 0 || from >= to) return [];
      const range = { key: this.encode(from), range_end: this.encode(to), limit, revision };
      const { kvs } = await this.etcd.sendWithRetry((kv, options) => kv.range(range, options));
      return kvs.map(({ key, value }) => ({ key: key.toString('utf8', this.prefix.length), value }));
    });
  }

  commit(guards: readonly Guard[], writes: readonly Write[]): Promise<boolean> {
    return this.calls.run(async () => {
      const bytes = checkCommit(guards, writes);
      const transact = (): Promise<boolean> =>
        this.markers.transact(
          guards.map((guard) => this.comparison(guard)),
          writes.map((write) => this.operation(write)),
        );
      const applied = await transact()
        .catch(async (error: unknown) => {
          // Deleting is how a user makes room, so it must not fail because of pages that etcd could give back.
          if (!hasCode(error, 'ENOSPC') || writes.every(({ value }) => value)) throw error;
          await this.maintenance.recover();
          return transact();
        })
        .catch((error: unknown) => {
          this.refused = hasCode(error, 'ENOSPC');
          throw error;
        });
      this.refused = false;
      // The commit has written its marker too.
      if (applied) this.maintenance.afterCommit(writes.length + 1, bytes);
      return applied;
    });
  }

  /** etcd acknowledges a commit only once a quorum has synced it. */
  sync(): Promise<void> {
    return this.calls.run(() => Promise.resolve());
  }

  async *snapshot(): AsyncGenerator<Entry[]> {
    const pin = await this.pins.pin();
    try {
      const scan: Store['scan'] = (...range) => pin.renew().then(() => this.scan(...range, pin.revision));
      yield* pages({ scan }, '', AFTER_ALL_KEYS, SNAPSHOT_PAGE_ENTRIES);
    } finally {
      await pin.release();
    }
  }

  shortage(): Awaitable<string | undefined> {
    const { quota } = this;
    const describe = (): string | undefined => {
      if (!quota.full) return undefined;
      const size = `${Math.round(quota.quotaBytes / 2 ** 20)} MiB`;
      return `the store is full: etcd is near its quota of ${size}; delete files, or restart etcd with a larger --quota-backend-bytes`;
    };
    return quota.mayBeFull && !quota.full ? this.maintenance.measure().then(describe) : describe();
  }

  /** etcd's quota is small, and its history keeps every version of a value for a while. */
  hasRoomForData(): boolean {
    return false;
  }

  maintain(): Promise<void> {
    return this.maintenance.maintain(this.refused);
  }

  verify(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  close(): Promise<void> {
    return this.calls.close(() => this.markers.close().finally(() => this.etcd.close()));
  }

  private encode(key: string): Buffer {
    return Buffer.from(this.prefix + key);
  }

  private comparison({ key, value }: Guard): ICompare {
    if (value) return { key: this.encode(key), target: 'Value', result: 'Equal', value };
    return { key: this.encode(key), target: 'Create', result: 'Equal', create_revision: 0 };
  }

  private operation({ key, value }: Write): IRequestOp {
    if (value) return { request_put: { key: this.encode(key), value } };
    return { request_delete_range: { key: this.encode(key) } };
  }
}
