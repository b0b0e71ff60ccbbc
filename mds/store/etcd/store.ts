import type { ICompare, IRequestOp } from 'etcd3';
import type { Entry, Fence, Store, Write } from '../contract.js';
import { InFlight } from '../in-flight.js';
import { checkCommit } from '../limits.js';
import type { EtcdAddress } from '../url.js';
import { EtcdEndpoints } from './endpoints.js';
import { EtcdLanes } from './lanes.js';
import { EtcdUpkeep, UPKEEP_PERIODS, type UpkeepPeriods } from './upkeep.js';

export async function openEtcd(address: EtcdAddress, periods = UPKEEP_PERIODS): Promise<Store> {
  const never = { compactMs: Infinity, compactBytes: Infinity };
  const store = new EtcdStore(address, address.compact ? periods : { ...periods, ...never });
  try {
    await store.scan('', '\x01', 1);
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

/** The store's keys stand in UTF-8 under `PREFIX/keys/`; `PREFIX/lanes/` is the engine's own. Reads are linearizable. */
class EtcdStore implements Store {
  readonly networked = true;
  private readonly etcd: EtcdEndpoints;
  private readonly lanes: EtcdLanes;
  private readonly upkeep: EtcdUpkeep;
  private readonly calls = new InFlight();
  private readonly prefix: string;

  constructor(address: EtcdAddress, periods: UpkeepPeriods) {
    this.etcd = new EtcdEndpoints(address);
    this.lanes = new EtcdLanes(this.etcd, `${address.prefix}lanes/`);
    this.upkeep = new EtcdUpkeep(this.etcd, this.lanes, periods);
    this.prefix = `${address.prefix}keys/`;
  }

  get(key: string): Promise<Buffer | undefined> {
    return this.calls.run(async () => {
      const { kvs } = await this.etcd.insist((kv, options) => kv.range({ key: this.encode(key) }, options));
      return kvs[0]?.value;
    });
  }

  scan(from: string, to: string, limit: number): Promise<Entry[]> {
    return this.calls.run(async () => {
      // To etcd, a limit of 0 is no limit.
      if (limit <= 0 || from >= to) return [];
      const range = { key: this.encode(from), range_end: this.encode(to), limit };
      const { kvs } = await this.etcd.insist((kv, options) => kv.range(range, options));
      return kvs.map(({ key, value }) => ({ key: key.toString('utf8', this.prefix.length), value }));
    });
  }

  commit(fences: readonly Fence[], writes: readonly Write[]): Promise<boolean> {
    return this.calls.run(async () => {
      const bytes = checkCommit(fences, writes);
      const applied = await this.lanes.transact(
        fences.map((fence) => this.comparison(fence)),
        writes.map((write) => this.operation(write)),
      );
      if (applied) this.upkeep.afterCommit(writes.length + 1, bytes);
      return applied;
    });
  }

  /** etcd acknowledges a commit only once a quorum has synced it. */
  sync(): Promise<void> {
    return this.calls.run(() => Promise.resolve());
  }

  close(): Promise<void> {
    return this.calls.close(() => this.lanes.close().finally(() => this.etcd.close()));
  }

  private encode(key: string): Buffer {
    return Buffer.from(this.prefix + key);
  }

  private comparison({ key, value }: Fence): ICompare {
    if (value) return { key: this.encode(key), target: 'Value', result: 'Equal', value };
    return { key: this.encode(key), target: 'Create', result: 'Equal', create_revision: 0 };
  }

  private operation({ key, value }: Write): IRequestOp {
    if (value) return { request_put: { key: this.encode(key), value } };
    return { request_delete_range: { key: this.encode(key) } };
  }
}
