import type { ErrorCode } from '../../../wire/errno.js';
import type { Budget } from '../data/budget.js';
import { writeRange } from '../data/changing.js';
import type { PlacedFile } from '../data/placed-file.js';
import { dataPool, REQUEST_BYTES } from '../data/pool.js';
import type { Room } from '../moving/room.js';

/** Bounds the number of small writes in flight. */
const MIN_CHARGE_BYTES = 64 << 10;

interface Write {
  offset: number;
  length: number;
  uid: number;
  /** From `dataPool`. */
  buffer: Buffer;
}

interface Flight {
  offset: number;
  end: number;
  /** Never fails. */
  done: Promise<void>;
}

/** One file's writes between the caller and the servers. Small ones are gathered; those that overlap keep their order. */
export class WriteBehind {
  /** The end of the writes that the servers have taken. A truncation lowers it. */
  storedEnd = 0;
  private readonly flights = new Set<Flight>();
  private gathering: Write | undefined;

  constructor(
    private readonly placed: PlacedFile,
    private readonly budget: Budget,
    private readonly room: Room,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** Sends `data` without a copy, and then gives its `buffer` to the pool. The promise holds a fast writer back. */
  adopt(offset: number, data: Buffer, buffer: Buffer, uid: number): Promise<void> | undefined {
    void this.sendGathered();
    return this.send({ offset, length: data.length, uid, buffer }, data);
  }

  /** Copies `data`, which is at most `REQUEST_BYTES` long. */
  add(offset: number, data: Buffer, uid: number): Promise<void> | undefined {
    const last = this.gathering;
    const continues =
      last?.uid === uid && last.offset + last.length === offset && last.length + data.length <= REQUEST_BYTES;
    const wait = continues ? undefined : this.sendGathered();
    const write = (this.gathering ??= { offset, length: 0, uid, buffer: dataPool.take(data.length) });
    if (write.length + data.length > write.buffer.length) {
      const larger = dataPool.take(Math.min(REQUEST_BYTES, 4 * (write.length + data.length)));
      write.buffer.copy(larger, 0, 0, write.length);
      dataPool.give(write.buffer);
      write.buffer = larger;
    }
    write.buffer.set(data, write.length);
    write.length += data.length;
    return (offset + data.length) % REQUEST_BYTES === 0 ? (this.sendGathered() ?? wait) : wait;
  }

  /** Resolves when the writes so far that touch the range have been stored, or have failed. */
  settled(offset = 0, end = Infinity): Promise<unknown> | undefined {
    const { gathering } = this;
    if (gathering && gathering.offset < end && offset < gathering.offset + gathering.length) void this.sendGathered();
    return this.overlapping(offset, end);
  }

  private overlapping(offset: number, end: number): Promise<unknown> | undefined {
    let found: Promise<void>[] | undefined;
    for (const flight of this.flights) if (flight.offset < end && offset < flight.end) (found ??= []).push(flight.done);
    return found?.length === 1 ? found[0] : found && Promise.all(found);
  }

  private sendGathered(): Promise<void> | undefined {
    const write = this.gathering;
    this.gathering = undefined;
    return write && this.send(write, write.buffer.subarray(0, write.length));
  }

  private send({ offset, length, uid, buffer }: Write, data: Buffer): Promise<void> | undefined {
    const charge = Math.max(MIN_CHARGE_BYTES, buffer.length);
    const earlier = this.overlapping(offset, offset + length);
    const stored = earlier ? earlier.then(() => this.store(offset, data, uid)) : this.store(offset, data, uid);
    const finish = (): void => {
      this.flights.delete(flight);
      dataPool.give(buffer);
      this.budget.give(uid, charge);
    };
    const flight: Flight = { offset, end: offset + length, done: stored.then(finish) };
    this.flights.add(flight);
    return this.budget.overdraw(uid, charge);
  }

  /** Never fails. If a server is full, the layout changes from the first write that is still under way. */
  private async store(offset: number, data: Buffer, uid: number): Promise<void> {
    const { placed } = this;
    const write = (): Promise<void> => placed.attempt((state) => writeRange(placed, state, offset, data, uid));
    const relayoutFrom = (code: ErrorCode): number =>
      code === 'ENOSPC' ? Math.min(offset, ...[...this.flights].map((flight) => flight.offset)) : offset;
    try {
      await this.room.finding(placed, relayoutFrom, write);
      this.storedEnd = Math.max(this.storedEnd, offset + data.length);
    } catch (error) {
      this.onFailure(error);
    }
  }
}
