import { EMPTY } from '../base/buffers.js';
import { checkSyscall, codeOf, FsError } from '../base/errno.js';
import { FALLOC_KEEP_SIZE, native } from '../base/native.js';
import { andThen, type Awaitable } from '../base/timing.js';
import {
  MAX_OBJECT_BYTES,
  type DataCalls,
  type ObjectAccess,
  type ObjectHeader,
  type ObjectStatus,
} from '../wire/calls/data.js';
import type { Args } from '../wire/calls/table.js';
import { CHECKSUM_BLOCK_BYTES, checksumListBytes, hasChecksums } from '../wire/checksums.js';
import { payloadPool, type RpcRequest } from '../wire/service.js';
import type { ChangeTracker } from './change-tracker.js';
import type { Accounts } from './device/accounts.js';
import type { Device } from './device/device.js';
import type { DataDirectory } from './directory.js';
import { checkAccess, statusOf, type Gate } from './gate.js';
import { nextData, nextHole, readBlocks } from './objects/blocks.js';
import { recordChange } from './objects/change-record.js';
import { dataPosition, fileBytes, PREALLOCATED } from './objects/format.js';
import { headerOf } from './objects/listing.js';
import type { Change, ObjectFile } from './objects/object.js';
import type { Objects } from './objects/objects.js';
import type { Space } from './space.js';

/** The components that the handlers of calls on objects share. */
export interface ObjectContext {
  directory: DataDirectory;
  objects: Objects;
  gate: Gate;
  device: Device;
  accounts: Accounts;
  space: Space;
  changeTracker: ChangeTracker;
}

/** Handles the calls that read or change one object. */
export class Transfers {
  private readonly gate: Gate;

  constructor(private readonly context: ObjectContext) {
    this.gate = context.gate;
  }

  read(args: Args<DataCalls, 'read'>, request: RpcRequest): Awaitable<Buffer> {
    return this.gate.open(args, request, 'existing', (object) =>
      object ? this.readInto(object, args, request) : EMPTY,
    );
  }

  write(args: Args<DataCalls, 'write'>, request: RpcRequest): Awaitable<ObjectStatus> {
    const { device, accounts } = this.context;
    const { offset, checksums, uid } = args;
    const { length } = request.payload;
    if (offset + length > MAX_OBJECT_BYTES) throw new FsError('EFBIG');
    if (!hasChecksums(request.payload, checksums, offset))
      throw new FsError('ERETRY', 'the data was damaged in transit');
    return this.gate.change(args, request, offset, (object) => {
      const job = accounts.price({ op: 'write', object, offset, length, uid });
      const apply = (): ObjectStatus => {
        checkAccess(object, args, request);
        if (args.appended && object.header.trimSeq > args.trimSeq)
          throw new FsError('ECANCELED', 'the file has been truncated');
        this.requireSpace(object, offset, length);
        this.trackChange(object, args, offset, length);
        object.write(offset, request.payload, checksums, args);
        return statusOf(object, object.allocatedBytesAfterWrite);
      };
      return accounts.charge(job, () => device.write(job, apply));
    });
  }

  sync(args: ObjectAccess, request: RpcRequest): Awaitable<ObjectStatus> {
    return this.gate.open(args, request, 'existing', async (object) => {
      if (object && object.header.dirtyEpoch !== 0) await this.context.objects.durability.sync(object);
      return statusOf(object);
    });
  }

  /** A truncation that removes data is synced, or a power loss could bring back bytes that the file no longer has. */
  async truncate(args: Args<DataCalls, 'truncate'>, request: RpcRequest): Promise<ObjectStatus> {
    const { objects } = this.context;
    let recreated = false;
    const apply = async (object: ObjectFile | undefined): Promise<ObjectStatus> => {
      if (object && object.header.trimSeq < args.trimSeq) {
        const mustSync = args.length < object.header.length || recreated;
        if (mustSync) await this.gate.beforeChange(object, args, request, args.length);
        // Another request may have applied the same truncation during that wait.
        if (object.header.trimSeq < args.trimSeq) object.truncate(args.length, args.trimSeq, args.fileEnd);
        if (mustSync) {
          object.updateHeaderAfter(args);
          await objects.durability.sync(object);
        }
      }
      return statusOf(object);
    };
    try {
      return await this.gate.open(args, request, 'existing', apply);
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN' || args.length > 0) throw error;
      // Truncating to 0 discards the damaged data, so recreate the object.
      objects.drop(args);
      recreated = true;
      args = { ...args, mustExist: false };
      return this.gate.open(args, request, 'create', apply);
    }
  }

  punch(args: Args<DataCalls, 'punch'>, request: RpcRequest): Awaitable<ObjectStatus> {
    return this.gate.change(args, request, args.offset, (object) => {
      object.punch(args.offset, args.length, (offset, length) => this.trackChange(object, args, offset, length));
      object.updateHeaderAfter(args);
      return statusOf(object);
    });
  }

  allocate(args: Args<DataCalls, 'allocate'>, request: RpcRequest): Awaitable<ObjectStatus> {
    const { offset, length } = args;
    return this.gate.change(args, request, offset, async (object) => {
      if (!this.context.space.tryReserve(length - Math.min(length, object.allocatedBytes))) throw new FsError('ENOSPC');
      const from = dataPosition(offset);
      checkSyscall(
        await native.fallocateAsync(object.fd, from, fileBytes(offset + length) - from, FALLOC_KEEP_SIZE),
        'allocate',
      );
      object.update({ flags: object.header.flags | PREALLOCATED });
      object.updateHeaderAfter(args);
      return statusOf(object);
    });
  }

  seek(args: Args<DataCalls, 'seek'>, request: RpcRequest): Awaitable<number | null> {
    return this.gate.open(args, request, 'existing', (object) => {
      object?.requireFullLength();
      if (!object || args.offset >= object.header.length) return args.hole ? args.offset : null;
      if (args.hole) return Math.min(object.header.length, nextHole(object.fd, args.offset));
      const found = nextData(object.fd, args.offset);
      return found < object.header.length ? found : null;
    });
  }

  /**
   * A file can migrate off a full device only once its objects there are fenced, including those that could not be
   * created. So on ENOSPC this frees some of the spare file, and retries.
   */
  async fence(args: ObjectAccess, request: RpcRequest): Promise<ObjectHeader> {
    try {
      return await this.gate.open(args, request, 'create', async (object) => {
        if (!object) throw this.gate.missingError();
        object.update({ fence: args.generation });
        await this.context.objects.durability.sync(object);
        return headerOf(object);
      });
    } catch (error) {
      if (codeOf(error) !== 'ENOSPC' || !this.context.space.shrinkSpare()) throw error;
      return this.fence(args, request);
    }
  }

  /** Reads whole blocks into the request's reply, and returns their checksums. */
  readInto(
    object: ObjectFile,
    args: ObjectAccess & { offset: number; length: number; stream: boolean },
    request: RpcRequest,
  ): Awaitable<Buffer> {
    const { device, accounts } = this.context;
    const { offset, uid, stream } = args;
    if (offset % CHECKSUM_BLOCK_BYTES !== 0 || args.length % CHECKSUM_BLOCK_BYTES !== 0)
      throw new FsError('EINVAL', 'not whole blocks');
    // The object may be truncated or extended while the read waits for the device.
    const storedBytes = (): number => Math.max(0, Math.min(args.length, object.header.length - offset));
    if (storedBytes() === 0) return EMPTY;
    const tryRead = (flags: number): Buffer | undefined => {
      checkAccess(object, args, request);
      const bytes = storedBytes();
      const buffer = payloadPool.acquire(bytes);
      const checksums = Buffer.allocUnsafe(checksumListBytes(bytes));
      try {
        if (readBlocks(object.fd, offset, buffer.subarray(0, bytes), checksums, flags))
          request.reply = { buffer, bytes };
      } finally {
        if (!request.reply) payloadPool.release(buffer);
      }
      return request.reply ? checksums : undefined;
    };
    const job = accounts.price({ op: 'read', object, offset, length: storedBytes(), uid });
    const read = accounts.charge(job, () => device.read(job, stream, tryRead));
    return andThen(read, (checksums) => checksums ?? EMPTY);
  }

  /** Records the changed range for a migration in progress, and for a stale copy that will have to catch up. */
  private trackChange(object: ObjectFile, change: Change, offset: number, length: number): void {
    this.context.changeTracker.record(object.path, offset, length);
    if (change.degradedFrom > 0) recordChange(object.fd, offset, length, change);
  }

  /** On a full device, a write may go ahead only if it overwrites data, or if the object has preallocated space. */
  requireSpace(object: ObjectFile, offset: number, length: number): void {
    if (this.context.space.tryReserve(length) || object.header.flags & PREALLOCATED) return;
    if (nextHole(object.fd, offset) < offset + length) throw new FsError('ENOSPC', 'the device is full');
  }
}
