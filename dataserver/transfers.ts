import { EMPTY } from '../base/buffers.js';
import { checkSyscall, codeOf, FsError } from '../base/errno.js';
import { FALLOC_KEEP_SIZE, native } from '../base/native.js';
import {
  MAX_OBJECT_BYTES,
  type DataCalls,
  type ObjectAccess,
  type ObjectHeader,
  type ObjectStatus,
} from '../wire/calls/data.js';
import type { Args } from '../wire/calls/table.js';
import { CHECKSUM_BLOCK_BYTES, checksumListBytes, checksumsOf } from '../wire/checksums.js';
import { payloadPool, type RpcRequest } from '../wire/service.js';
import type { Accounts } from './device/accounts.js';
import type { Device } from './device/device.js';
import type { DataDirectory } from './directory.js';
import { admit, storedOf, type Gate } from './gate.js';
import { nextData, nextHole, readBlocks } from './objects/blocks.js';
import { recordChange } from './objects/changes.js';
import { dataPosition, fileBytes, PREALLOCATED } from './objects/format.js';
import { headerOf } from './objects/listing.js';
import type { Change, ObjectFile } from './objects/object.js';
import type { Objects } from './objects/objects.js';
import type { Space } from './space.js';
import type { Watches } from './watches.js';

export interface TransferParts {
  directory: DataDirectory;
  objects: Objects;
  gate: Gate;
  device: Device;
  accounts: Accounts;
  space: Space;
  watches: Watches;
}

/** The calls that read or change one object. */
export class Transfers {
  private readonly gate: Gate;

  constructor(private readonly parts: TransferParts) {
    this.gate = parts.gate;
  }

  read(args: Args<DataCalls, 'read'>, request: RpcRequest): Promise<Buffer> {
    return this.gate.open(args, request, false, (object) =>
      object ? this.readInto(object, args, args.stream, request) : EMPTY,
    );
  }

  write(args: Args<DataCalls, 'write'>, request: RpcRequest): Promise<ObjectStatus> {
    const { device, accounts } = this.parts;
    const { offset, checksums, uid } = args;
    const { length } = request.payload;
    if (offset + length > MAX_OBJECT_BYTES) throw new FsError('EFBIG');
    if (!checksumsOf([request.payload], offset).equals(checksums))
      throw new FsError('ERETRY', 'the data was damaged on its way');
    return this.gate.change(args, request, offset, (object) => {
      const job = accounts.price({ op: 'write', object, offset, length, uid });
      const apply = (): void => {
        admit(object, args, request);
        if (args.appended && object.header.trimSeq > args.trimSeq)
          throw new FsError('ECANCELED', 'the file has been truncated');
        this.requireRoom(object, offset, length);
        this.noteChange(object, args, offset, length);
        object.write(offset, request.payload, checksums, args);
      };
      return accounts.charge(job, () => device.write(job, apply));
    });
  }

  sync(args: ObjectAccess, request: RpcRequest): Promise<ObjectStatus> {
    return this.gate.open(args, request, false, async (object) => {
      if (object && object.header.dirtyEpoch !== 0) await this.parts.objects.durability.sync(object);
      return storedOf(object);
    });
  }

  /** Synced, or a power cut could bring back bytes that the file no longer has. */
  async trim(args: Args<DataCalls, 'truncate'>, request: RpcRequest): Promise<ObjectStatus> {
    const { objects } = this.parts;
    let recreated = false;
    const trim = async (object: ObjectFile | undefined): Promise<ObjectStatus> => {
      if (object && object.header.trimSeq < args.trimSeq) {
        const powerLossCount = args.length < object.header.length;
        if (powerLossCount || recreated) await this.gate.beforeChange(object, args, request, args.length);
        if (object.header.trimSeq < args.trimSeq) object.trim(args.length, args.trimSeq, args.fileEnd);
        if (powerLossCount || recreated) {
          object.witness(args);
          await objects.durability.sync(object);
        }
      }
      return storedOf(object);
    };
    try {
      return await this.gate.open(args, request, false, trim);
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN' || args.length > 0) throw error;
      // Truncating to 0 discards the damaged data, so the object is made anew.
      objects.drop(args);
      recreated = true;
      args = { ...args, mustExist: false };
      return this.gate.open(args, request, true, trim);
    }
  }

  punch(args: Args<DataCalls, 'punch'>, request: RpcRequest): Promise<ObjectStatus> {
    return this.gate.change(args, request, args.offset, (object) => {
      object.punch(args.offset, args.length, (offset, length) => this.noteChange(object, args, offset, length));
      object.witness(args);
    });
  }

  allocate(args: Args<DataCalls, 'allocate'>, request: RpcRequest): Promise<ObjectStatus> {
    const { offset, length } = args;
    return this.gate.change(args, request, offset, async (object) => {
      if (!this.parts.space.claim(length - Math.min(length, object.allocatedBytes))) throw new FsError('ENOSPC');
      const from = dataPosition(offset);
      checkSyscall(
        await native.fallocateAsync(object.fd, from, fileBytes(offset + length) - from, FALLOC_KEEP_SIZE),
        'allocate',
      );
      object.update({ flags: object.header.flags | PREALLOCATED });
      object.witness(args);
    });
  }

  seek(args: Args<DataCalls, 'seek'>, request: RpcRequest): Promise<number | null> {
    return this.gate.open(args, request, false, (object) => {
      object?.requireWhole();
      if (!object || args.offset >= object.header.length) return args.hole ? args.offset : null;
      if (args.hole) return Math.min(object.header.length, nextHole(object.fd, args.offset));
      const found = nextData(object.fd, args.offset);
      return found < object.header.length ? found : null;
    });
  }

  /** A file can leave a full device only once its objects there are fenced, even those that could not be made. */
  async fence(args: ObjectAccess, request: RpcRequest): Promise<ObjectHeader> {
    try {
      return await this.gate.open(args, request, true, async (object) => {
        if (!object) throw this.gate.missing();
        object.update({ fence: args.generation });
        await this.parts.objects.durability.sync(object);
        return headerOf(object);
      });
    } catch (error) {
      if (codeOf(error) !== 'ENOSPC' || !this.parts.space.spendSpare()) throw error;
      return this.fence(args, request);
    }
  }

  /** Reads whole blocks into the request's reply, and returns their checksums. */
  async readInto(
    object: ObjectFile,
    args: ObjectAccess & { offset: number; length: number },
    stream: boolean,
    request: RpcRequest,
  ): Promise<Buffer> {
    const { device, accounts } = this.parts;
    const { offset, uid } = args;
    if (offset % CHECKSUM_BLOCK_BYTES !== 0 || args.length % CHECKSUM_BLOCK_BYTES !== 0)
      throw new FsError('EINVAL', 'not whole blocks');
    const stored = (): number => Math.max(0, Math.min(args.length, object.header.length - offset));
    if (stored() === 0) return EMPTY;
    const attempt = (flags: number): Buffer | undefined => {
      admit(object, args, request);
      const bytes = stored();
      const buffer = payloadPool.acquire(bytes);
      const checksums = Buffer.allocUnsafe(checksumListBytes(bytes));
      try {
        if (readBlocks(object.fd, offset, buffer.subarray(0, bytes), checksums, flags))
          request.reply = { buffer, bytes };
      } finally {
        if (!request.reply) payloadPool.release(buffer);
      }
      return request.reply && checksums;
    };
    const job = accounts.price({ op: 'read', object, offset, length: stored(), uid });
    return (await accounts.charge(job, () => device.read(job, stream, attempt))) ?? EMPTY;
  }

  /** For a migration that is under way, and for a copy that is stale. */
  private noteChange(object: ObjectFile, change: Change, offset: number, length: number): void {
    this.parts.watches.note(object.path, offset, length);
    if (change.degradedFrom > 0) recordChange(object.fd, offset, length, change);
  }

  requireRoom(object: ObjectFile, offset: number, length: number): void {
    if (this.parts.space.claim(length) || object.header.flags & PREALLOCATED) return;
    if (nextHole(object.fd, offset) < offset + length) throw new FsError('ENOSPC', 'the device is full');
  }
}
