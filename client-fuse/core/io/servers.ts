import { totalBytes } from '../../../base/buffers.js';
import { tryWithin } from '../../../base/timing.js';
import { requestSeconds } from '../../../policy/costs.js';
import type { StoredObject } from '../../../policy/file-layout.js';
import { sum } from '../../../policy/numbers.js';
import { costsOf } from '../../../policy/servers.js';
import { dataCalls, type DataCalls, type DeviceSpace } from '../../../wire/calls/data.js';
import type { Args, Result } from '../../../wire/calls/table.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { Payloads } from '../../../wire/connection.js';
import { Budget } from './budget.js';

/** Below what makes a server stop reading our connection, so that every user's writes reach its fair queue. */
const WINDOW_BYTES = 12 << 20;
const MIN_CHARGE_BYTES = 32 << 10;
const SPACE_ANSWER_MS = 1500;

/** The client's traffic to the data servers. */
export class DataServers {
  readonly totals = { readBytes: 0, writtenBytes: 0 };
  private readonly windows = new Map<string, Budget>();
  private readonly readingSeconds = new Map<string, number>();

  constructor(private readonly link: ClusterLink) {}

  /** Tries once. */
  async call<N extends keyof DataCalls>(
    server: string,
    name: N,
    args: Args<DataCalls, N>,
    payloads?: Payloads,
  ): Promise<Result<DataCalls, N>> {
    return this.link.dataPeer(server).call(dataCalls, name, args, payloads);
  }

  async read(server: string, args: Args<DataCalls, 'read'>, into: Buffer[], weighed: boolean): Promise<Buffer> {
    const seconds = weighed ? this.readSeconds(server, args.length) : 0;
    const add = (more: number): unknown =>
      weighed && this.readingSeconds.set(server, (this.readingSeconds.get(server) ?? 0) + more);
    this.totals.readBytes += args.length;
    add(seconds);
    try {
      return await this.link.dataPeer(server).call(dataCalls, 'read', args, { into });
    } finally {
      add(-seconds);
    }
  }

  async write(server: string, args: Args<DataCalls, 'write'>, send: Buffer[]): Promise<Result<DataCalls, 'write'>> {
    let window = this.windows.get(server);
    if (!window) this.windows.set(server, (window = new Budget(() => WINDOW_BYTES)));
    const bytes = totalBytes(send);
    const charge = Math.max(MIN_CHARGE_BYTES, bytes);
    const wait = window.take(args.uid, charge);
    if (wait) await wait;
    this.totals.writtenBytes += bytes;
    try {
      return await this.link.dataPeer(server).call(dataCalls, 'write', args, { send });
    } finally {
      window.release(args.uid, charge);
    }
  }

  isUp(server: string): boolean {
    const known = this.link.dataServer(server);
    return known !== undefined && known.alive && known.duty !== 'removed';
  }

  /** A server that has been removed is neither up nor down: it will not come back. */
  isDown(server: string): boolean {
    const known = this.link.dataServer(server);
    return known !== undefined && !known.alive && known.duty !== 'removed';
  }

  /** The copy that would answer first, by the cost model and the reads that we have under way, comes first. */
  sortByReadCost(copies: StoredObject[], bytes: number): StoredObject[] {
    if (copies.length < 2) return copies;
    const seconds = ({ server }: StoredObject): number =>
      this.isDown(server) ? 1e9 : (this.readingSeconds.get(server) ?? 0) + this.readSeconds(server, bytes);
    return copies.toSorted((a, b) => seconds(a) - seconds(b));
  }

  /** Of the servers that answer. */
  async spaces(): Promise<Map<string, DeviceSpace>> {
    const servers = this.link.view.dataServers.filter(({ alive, duty }) => alive && duty !== 'removed');
    const answers = servers.map(async ({ id }) => {
      const space = await tryWithin(SPACE_ANSWER_MS, this.call(id, 'space', null));
      return space ? [[id, space] as const] : [];
    });
    return new Map((await Promise.all(answers)).flat());
  }

  /** Servers that share a file system count once. */
  async totalSpace(): Promise<Omit<DeviceSpace, 'volume'>> {
    const volumes = [...new Map([...(await this.spaces()).values()].map((space) => [space.volume, space])).values()];
    const total = (key: Exclude<keyof DeviceSpace, 'volume'>): number => sum(volumes, (space) => space[key]);
    return { totalBytes: total('totalBytes'), usedBytes: total('usedBytes'), freeBytes: total('freeBytes') };
  }

  private readSeconds(server: string, bytes: number): number {
    const known = this.link.dataServer(server);
    return known ? requestSeconds(costsOf(known).read.random, bytes) : 0;
  }
}
