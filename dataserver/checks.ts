import { createHash } from 'node:crypto';
import { EMPTY } from '../wire/base/buffers.js';
import { FADV_DONTNEED, native } from '../wire/base/native.js';
import type { DataCalls, ObjectHeader } from '../wire/calls/data.js';
import type { Args, Result } from '../wire/calls/table.js';
import { differingBlocks, SUMMED_BYTES, sumsOf, ZERO_BLOCK } from '../wire/checksums.js';
import { codeOf, FsError } from '../wire/errno.js';
import type { Request } from '../wire/service.js';
import { nextData } from './objects/blocks.js';
import { dataPosition } from './objects/format.js';
import { headerOf } from './objects/listing.js';
import type { Quarantine } from './objects/quarantine.js';
import type { TransferParts, Transfers } from './transfers.js';

/** Copies may end at different places, with zeros beyond, so zeros at the end do not count. */
function digestOf(data: Buffer): string {
  let end = data.length;
  while (end > 0 && data.subarray(end - SUMMED_BYTES, end).equals(ZERO_BLOCK)) end -= SUMMED_BYTES;
  return createHash('sha256').update(data.subarray(0, end)).digest('base64');
}

/** The calls with which `fsck`, the scrub and the keeper examine one object, and mend its blocks. */
export class Checks {
  constructor(
    private readonly parts: TransferParts,
    private readonly transfers: Transfers,
    private readonly quarantine: Quarantine,
  ) {}

  async inspect(args: Args<DataCalls, 'inspect'>, request: Request): Promise<ObjectHeader | null> {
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

  check(args: Args<DataCalls, 'check'>, request: Request): Promise<Result<DataCalls, 'check'>> {
    const { offset, length } = args;
    return this.parts.gate.peek(args, request, async (object) => {
      if (!object) return { badOffsets: [], sums: EMPTY, digest: args.digest ? digestOf(EMPTY) : '', nextData: null };
      object.requireWhole();
      if (object.header.dirtyEpoch === 0) native.fadvise(object.fd, dataPosition(offset), length, FADV_DONTNEED);
      const sums = await this.transfers.readInto(object, args, false, request);
      const { reply } = request;
      const data = reply?.buffer.subarray(0, reply.bytes) ?? EMPTY;
      if (reply && !args.withData) reply.bytes = 0;
      // Blocks that have lost their data and their sums alike would show only against the other copy.
      const next = offset + length < object.header.length ? offset + length : null;
      const skipTo = next !== null && sums.every((byte) => byte === 0) ? nextData(object.fd, next) : next;
      return {
        badOffsets: differingBlocks(sums, sumsOf([data])).map((block) => offset + block * SUMMED_BYTES),
        sums,
        digest: args.digest ? digestOf(data) : '',
        nextData: skipTo === Infinity ? null : skipTo,
      };
    });
  }

  async mend(args: Args<DataCalls, 'mend'>, request: Request): Promise<null> {
    const { gate, accounts } = this.parts;
    const { offset, sums } = args;
    const { payload } = request;
    if (offset % SUMMED_BYTES !== 0 || payload.length !== SUMMED_BYTES || !sumsOf([payload]).equals(sums)) {
      throw new FsError('EINVAL', 'not one sound block');
    }
    await gate.peek(args, request, async (object) => {
      if (!object) throw gate.missing();
      await gate.beforeChange(object, args, request, offset);
      if (object.isSound(offset)) return;
      object.write(offset, payload, sums);
      accounts.stats.mendedBlocks++;
    });
    return null;
  }

  label(args: Args<DataCalls, 'label'>, request: Request): Promise<null> {
    return this.parts.gate.peek(args, request, async (object) => {
      object?.relabel(args.generation, args.label);
      if (object) await this.parts.objects.durability.sync(object);
      return null;
    });
  }
}
