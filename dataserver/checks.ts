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
import type { Quarantine } from './objects/quarantine.js';
import type { TransferParts, Transfers } from './transfers.js';

/** Copies may end at different places, with zeros beyond, so zeros at the end do not count. */
function digestOf(data: Buffer): string {
  let end = data.length;
  while (end > 0 && data.subarray(end - CHECKSUM_BLOCK_BYTES, end).equals(ZERO_BLOCK)) end -= CHECKSUM_BLOCK_BYTES;
  return createHash('sha256').update(data.subarray(0, end)).digest('base64');
}

/** The calls with which `fsck`, the scrub and the keeper examine one object, and mend its blocks. */
export class Checks {
  constructor(
    private readonly parts: TransferParts,
    private readonly transfers: Transfers,
    private readonly quarantine: Quarantine,
  ) {}

  async inspect(args: Args<DataCalls, 'inspect'>, request: RpcRequest): Promise<ObjectHeader | null> {
    const look = (): Promise<ObjectHeader | null> =>
      this.parts.gate.peek(args, request, (object) => {
        object?.requireWhole();
        return object ? headerOf(object) : null;
      });
    this.parts.objects.reopen(args);
    try {
      return await look();
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN' || !args.revive || !this.quarantine.revive(args, args.minVersion)) throw error;
      await this.parts.directory.syncAll();
      return look();
    }
  }

  check(args: Args<DataCalls, 'check'>, request: RpcRequest): Promise<Result<DataCalls, 'check'>> {
    const { offset, length } = args;
    return this.parts.gate.peek(args, request, async (object) => {
      if (!object)
        return { badOffsets: [], checksums: EMPTY, digest: args.digest ? digestOf(EMPTY) : '', nextData: null };
      object.requireWhole();
      if (object.header.dirtyEpoch === 0) native.fadvise(object.fd, dataPosition(offset), length, FADV_DONTNEED);
      const checksums = await this.transfers.readInto(object, args, false, request);
      const { reply } = request;
      const data = reply?.buffer.subarray(0, reply.bytes) ?? EMPTY;
      if (reply && !args.withData) reply.bytes = 0;
      // Blocks that have lost their data and their checksums alike would show only against the other copy.
      const next = offset + length < object.header.length ? offset + length : null;
      const skipTo = next !== null && checksums.every((byte) => byte === 0) ? nextData(object.fd, next) : next;
      return {
        badOffsets: differingBlocks(checksums, checksumsOf([data])).map(
          (block) => offset + block * CHECKSUM_BLOCK_BYTES,
        ),
        checksums,
        digest: args.digest ? digestOf(data) : '',
        nextData: skipTo === Infinity ? null : skipTo,
      };
    });
  }

  async mend(args: Args<DataCalls, 'repairBlock'>, request: RpcRequest): Promise<null> {
    const { gate, accounts } = this.parts;
    const { offset, checksums } = args;
    const { payload } = request;
    if (
      offset % CHECKSUM_BLOCK_BYTES !== 0 ||
      payload.length !== CHECKSUM_BLOCK_BYTES ||
      !checksumsOf([payload]).equals(checksums)
    ) {
      throw new FsError('EINVAL', 'not one sound block');
    }
    await gate.peek(args, request, async (object) => {
      if (!object) throw gate.missing();
      await gate.beforeChange(object, args, request, offset);
      if (object.isSound(offset)) return;
      object.write(offset, payload, checksums);
      accounts.stats.repairedBlocks++;
    });
    return null;
  }

  label(args: Args<DataCalls, 'label'>, request: RpcRequest): Promise<null> {
    return this.parts.gate.peek(args, request, async (object) => {
      object?.relabel(args.generation, args.label);
      if (object) await this.parts.objects.durability.sync(object);
      return null;
    });
  }
}
