import { totalBytes } from '../../../base/buffers.js';
import { received, tryWithin, type Receiver } from '../../../base/timing.js';
import { requestSeconds } from '../../../policy/costs.js';
import type { StoredObject } from '../../../policy/layout/file-layout.js';
import { addToKey, sum } from '../../../policy/numbers.js';
import { costsOf } from '../../../policy/servers.js';
import { dataCalls, type DataCalls, type DeviceSpace, type ObjectStatus } from '../../../wire/calls/data.js';
import type { Args, Result } from '../../../wire/calls/table.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { Payloads } from '../../../wire/connection.js';
import type { Peer } from '../../../wire/peer.js';
import { Budget } from './budget.js';

/**
 * The limit on the bytes of writes in flight to one server. It is below the backlog at which a server stops reading
 * from the connection, so that the writes of every user reach the server's fair queue.
 */
const WINDOW_BYTES = 12 << 20;
/** A small write is charged this much of the window, which limits the number of writes in flight. */
const MIN_CHARGE_BYTES = 32 << 10;
const SPACE_TIMEOUT_MS = 1500;
/** The cost of a read from a server that is down. It is finite, so that two such costs can be subtracted. */
const DOWN_SECONDS = 1e9;

/** Calls `onSettled` before it passes the outcome on. */
class Finally<T> implements Receiver<T> {
  constructor(
    private readonly receiver: Receiver<T>,
    private readonly onSettled: () => void,
  ) {}

  resolve(result: T): void {
    this.onSettled();
    this.receiver.resolve(result);
  }

  reject(error: unknown): void {
    this.onSettled();
    this.receiver.reject(error);
  }
}

/** Sends the client's requests to the data servers. No method retries. */
export class DataServers {
  readonly totals = { readBytes: 0, writtenBytes: 0 };
  private readonly windows = new Map<string, Budget>();
  /** For each server, the estimated duration of the reads in flight that could have gone to another copy. */
  private readonly pendingReadSeconds = new Map<string, number>();

  constructor(private readonly link: ClusterLink) {}

  async call<N extends keyof DataCalls>(
    server: string,
    name: N,
    args: Args<DataCalls, N>,
    payloads?: Payloads,
  ): Promise<Result<DataCalls, N>> {
    return this.link.dataPeer(server).call(dataCalls, name, args, payloads);
  }

  /** Reads blocks into `into`, and gives `receiver` their checksums. */
  startRead(server: string, args: Args<DataCalls, 'read'>, into: Buffer[], receiver: Receiver<Buffer>): void {
    this.totals.readBytes += args.length;
    // The load matters only to `sortByReadCost`, so reads of a stripe with one copy skip the accounting.
    if (args.hasOtherCopy) {
      const seconds = this.readSeconds(server, args.length);
      addToKey(this.pendingReadSeconds, server, seconds);
      receiver = new Finally(receiver, () => addToKey(this.pendingReadSeconds, server, -seconds));
    }
    this.start(server, 'read', args, { send: undefined, into }, receiver);
  }

  startWrite(server: string, args: Args<DataCalls, 'write'>, send: Buffer[], receiver: Receiver<ObjectStatus>): void {
    const window = this.windowOf(server);
    const bytes = totalBytes(send);
    const charge = Math.max(MIN_CHARGE_BYTES, bytes);
    const releasing = new Finally(receiver, () => window.release(args.uid, charge));
    const start = (): void => {
      this.totals.writtenBytes += bytes;
      this.start(server, 'write', args, { send, into: undefined }, releasing);
    };
    const wait = window.take(args.uid, charge);
    if (wait) void wait.then(start);
    else start();
  }

  read(server: string, args: Args<DataCalls, 'read'>, into: Buffer[]): Promise<Buffer> {
    return received((receiver) => this.startRead(server, args, into, receiver));
  }

  write(server: string, args: Args<DataCalls, 'write'>, send: Buffer[]): Promise<ObjectStatus> {
    return received((receiver) => this.startWrite(server, args, send, receiver));
  }

  /** Whether requests to the server are not getting through. */
  isSilent(server: string): boolean {
    return this.link.isSilent(server);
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

  /** Puts the copy that should answer soonest first, going by the cost model and this client's reads in flight. */
  sortByReadCost(copies: StoredObject[], bytes: number): StoredObject[] {
    if (copies.length < 2) return copies;
    const seconds = ({ server }: StoredObject): number =>
      this.isDown(server) ? DOWN_SECONDS : (this.pendingReadSeconds.get(server) ?? 0) + this.readSeconds(server, bytes);
    return copies.toSorted((a, b) => seconds(a) - seconds(b));
  }

  /** Returns the space of each data server, by id. Servers that do not answer in time are left out. */
  async spaces(): Promise<Map<string, DeviceSpace>> {
    const servers = this.link.view.dataServers.filter(({ alive, duty }) => alive && duty !== 'removed');
    const replies = await Promise.all(
      servers.map(async ({ id }) => ({ id, space: await tryWithin(SPACE_TIMEOUT_MS, this.call(id, 'space', null)) })),
    );
    const spaces = new Map<string, DeviceSpace>();
    for (const { id, space } of replies) if (space) spaces.set(id, space);
    return spaces;
  }

  /** Adds up the space of all data servers. Servers that share a file system count once. */
  async totalSpace(): Promise<Omit<DeviceSpace, 'volume'>> {
    const volumes = new Map<string, DeviceSpace>();
    for (const space of (await this.spaces()).values()) volumes.set(space.volume, space);
    const total = (key: Exclude<keyof DeviceSpace, 'volume'>): number => sum(volumes.values(), (space) => space[key]);
    return { totalBytes: total('totalBytes'), usedBytes: total('usedBytes'), freeBytes: total('freeBytes') };
  }

  /** Every error goes to `receiver`. */
  private start<N extends 'read' | 'write'>(
    server: string,
    name: N,
    args: Args<DataCalls, N>,
    payloads: Payloads,
    receiver: Receiver<Result<DataCalls, N>>,
  ): void {
    let peer: Peer;
    try {
      peer = this.link.dataPeer(server);
    } catch (error) {
      return receiver.reject(error);
    }
    peer.start(dataCalls, name, args, payloads, receiver);
  }

  private windowOf(server: string): Budget {
    let window = this.windows.get(server);
    if (!window) {
      window = new Budget(() => WINDOW_BYTES);
      this.windows.set(server, window);
    }
    return window;
  }

  private readSeconds(server: string, bytes: number): number {
    const known = this.link.dataServer(server);
    return known ? requestSeconds(costsOf(known).read.random, bytes) : 0;
  }
}
