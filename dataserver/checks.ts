import { createHash } from 'node:crypto';
import { EMPTY } from '../base/buffers.js';
import { codeOf, FsError } from '../base/errno.js';
import { FADV_DONTNEED, native } from '../base/native.js';
import type { DataCalls, ObjectHeader } from '../wire/calls/data.js';
import type { Args, Result } from '../wire/calls/table.js';
import { CHECKSUM_BLOCK_BYTES, checksumsOf, differingBlocks, ZERO_BLOCK } from '../wire/checksums.js';
import type { RpcRequest } from '../wire/service.js';
import { nextData } from './objects/blocks.js';
import { dataPosition } from './objects/format.js';
import { headerOf } from './objects/listing.js';
import type { ObjectFile } from './objects/object.js';
import type { Quarantine } from './objects/quarantine.js';
import type { ObjectContext, Transfers } from './transfers.js';

/** Blocks of zeros at the end are left out, because equal copies may store different numbers of them. */
function digestOf(data: Buffer): string {
  let end = data.length;
  while (end > 0 && data.subarray(end - CHECKSUM_BLOCK_BYTES, end).equals(ZERO_BLOCK)) end -= CHECKSUM_BLOCK_BYTES;
  return createHash('sha256').update(data.subarray(0, end)).digest('base64');
}

/**
 * Returns where to continue after a range that ended at `end` and had these checksums, or null at the object's end. It
 * skips ahead only after a range of zeros, because blocks that have lost both their data and their checksums look like
 * a hole, and can be detected only by comparison with another copy.
 */
function nextOffsetToCheck(object: ObjectFile, end: number, checksums: Buffer): number | null {
  if (end >= object.header.length) return null;
  if (checksums.some((byte) => byte !== 0)) return end;
  const next = nextData(object.fd, end);
  return next === Infinity ? null : next;
}

/** Handles the calls with which `fsck`, the scrub and the keeper examine one object and repair its blocks. */
export class Checks {
  constructor(
    private readonly context: ObjectContext,
    private readonly transfers: Transfers,
    private readonly quarantine: Quarantine,
  ) {}

  async inspect(args: Args<DataCalls, 'inspect'>, request: RpcRequest): Promise<ObjectHeader | null> {
    const readHeader = (): Promise<ObjectHeader | null> =>
      this.context.gate.peek(args, request, (object) => {
        object?.requireFullLength();
        return object ? headerOf(object) : null;
      });
    this.context.objects.reopen(args);
    try {
      return await readHeader();
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN' || !args.revive || !this.quarantine.revive(args, args.minVersion)) throw error;
      await this.context.directory.syncAll();
      return readHeader();
    }
  }

  check(args: Args<DataCalls, 'check'>, request: RpcRequest): Promise<Result<DataCalls, 'check'>> {
    const { offset, length } = args;
    return this.context.gate.peek(args, request, async (object) => {
      if (!object)
        return { badOffsets: [], checksums: EMPTY, digest: args.digest ? digestOf(EMPTY) : '', nextData: null };
      object.requireFullLength();
      // Drop the cached pages of a clean object, so that the read verifies the device.
      if (object.header.dirtyEpoch === 0) native.fadvise(object.fd, dataPosition(offset), length, FADV_DONTNEED);
      const checksums = await this.transfers.readInto(object, { ...args, stream: false }, request);
      const { reply } = request;
      const data = reply?.buffer.subarray(0, reply.bytes) ?? EMPTY;
      if (reply && !args.withData) reply.bytes = 0;
      const badBlocks = differingBlocks(checksums, checksumsOf([data]));
      return {
        badOffsets: badBlocks.map((block) => offset + block * CHECKSUM_BLOCK_BYTES),
        checksums,
        digest: args.digest ? digestOf(data) : '',
        nextData: nextOffsetToCheck(object, offset + length, checksums),
      };
    });
  }

  async repairBlock(args: Args<DataCalls, 'repairBlock'>, request: RpcRequest): Promise<null> {
    const { gate, accounts } = this.context;
    const { offset, checksums } = args;
    const { payload } = request;
    if (
      offset % CHECKSUM_BLOCK_BYTES !== 0 ||
      payload.length !== CHECKSUM_BLOCK_BYTES ||
      !checksumsOf([payload]).equals(checksums)
    ) {
      throw new FsError('EINVAL', 'not one intact block');
    }
    await gate.peek(args, request, async (object) => {
      if (!object) throw gate.missingError();
      await gate.beforeChange(object, args, request, offset);
      if (object.isIntact(offset)) return;
      object.write(offset, payload, checksums);
      accounts.stats.repairedBlocks++;
    });
    return null;
  }

  label(args: Args<DataCalls, 'label'>, request: RpcRequest): Promise<null> {
    return this.context.gate.peek(args, request, async (object) => {
      if (!object) return null;
      object.relabel(args.generation, args.label);
      await this.context.objects.durability.sync(object);
      return null;
    });
  }
}
