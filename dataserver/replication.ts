import { EMPTY } from '../base/buffers.js';
import { codeOf, FsError } from '../base/errno.js';
import type { Awaitable } from '../base/timing.js';
import { dataCalls, type DataCalls, type ObjectAccess, type ObjectStatus } from '../wire/calls/data.js';
import type { Args, Result } from '../wire/calls/table.js';
import { CHECKSUM_BLOCK_BYTES } from '../wire/checksums.js';
import type { ClusterLink } from '../wire/cluster-link.js';
import type { RpcRequest } from '../wire/service.js';
import { statusOf } from './gate.js';
import { nextData, readChecksums } from './objects/blocks.js';
import { changesSince } from './objects/change-record.js';
import { INCOMPLETE, segmentEnd, SUSPECT, VERSION_UNSURE } from './objects/format.js';
import type { ObjectFile } from './objects/object.js';
import { prefetchChecksums } from './objects/page-cache.js';
import type { Quarantine } from './objects/quarantine.js';
import { Pull } from './pull.js';
import type { ObjectContext, Transfers } from './transfers.js';

function requireOneSegment({ offset, length }: { offset: number; length: number }): void {
  if (
    offset % CHECKSUM_BLOCK_BYTES !== 0 ||
    length % CHECKSUM_BLOCK_BYTES !== 0 ||
    offset + length > segmentEnd(offset)
  )
    throw new FsError('EINVAL', 'not whole blocks within one segment');
}

function nextDataOrNull(object: ObjectFile, offset: number): number | null {
  const next = nextData(object.fd, offset);
  return next < object.header.length ? next : null;
}

/** Handles the calls that fill an object from another server's copy: `beginFill`, any number of `pull`s, and `seal`. */
export class Replication {
  constructor(
    private readonly context: ObjectContext,
    private readonly transfers: Transfers,
    private readonly quarantine: Quarantine,
    private readonly link: ClusterLink,
  ) {}

  /**
   * An object that is new, outdated, or has been through a power loss is marked incomplete, so that all of it is
   * copied.
   */
  async beginFill(args: ObjectAccess, request: RpcRequest): Promise<null> {
    const { objects } = this.context;
    const prepare = async (object: ObjectFile | undefined): Promise<null> => {
      if (!object) throw this.context.gate.missingError();
      const { fence, version, flags } = object.header;
      if (request.connection.closedBecause) throw request.connection.closedBecause;
      if (args.generation < fence) throw new FsError('ESTALE', 'the layout has changed');
      object.requireFullLength();
      const trusted = object.written && version >= args.minVersion && !(flags & (SUSPECT | VERSION_UNSURE));
      object.update({
        fence: args.generation,
        powerLossCount: 0,
        flags: (flags & ~SUSPECT) | (trusted ? 0 : INCOMPLETE),
      });
      await objects.durability.sync(object);
      return null;
    };
    objects.reopen(args);
    try {
      return await objects.use(args, 'create', prepare);
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN') throw error;
      // The object is damaged, so set it aside and start with an empty one.
      this.quarantine.add(args);
      return objects.use(args, 'create', prepare);
    }
  }

  summarizeRange(
    args: Args<DataCalls, 'summarizeRange'>,
    request: RpcRequest,
  ): Awaitable<Result<DataCalls, 'summarizeRange'>> {
    const { offset, length, since } = args;
    requireOneSegment(args);
    return this.context.gate.open(args, request, 'existing', async (object) => {
      if (!object) return { checksums: EMPTY, changed: EMPTY, length: 0, trimSeq: 0, next: null };
      if (!this.context.directory.inMemory) await prefetchChecksums(object.fd, offset);
      object.requireFullLength();
      const { header, fd } = object;
      const checksums = readChecksums(fd, offset, Math.min(length, header.length - offset));
      const changed = changesSince(fd, offset, since);
      return {
        checksums,
        changed,
        length: header.length,
        trimSeq: header.trimSeq,
        next: nextDataOrNull(object, offset + length),
      };
    });
  }

  pull(args: Args<DataCalls, 'pull'>, request: RpcRequest): Promise<Result<DataCalls, 'pull'>> {
    requireOneSegment(args);
    return this.context.gate.peek(args, request, async (object) => {
      if (!object) throw this.context.gate.missingError();
      const call: Pull['call'] = async (server, name, sent, payloads) => {
        try {
          return await this.link.dataPeer(server).call(dataCalls, name, sent, payloads);
        } catch (error) {
          // The source may have restarted on another port.
          if (codeOf(error) === 'ERETRY') {
            this.link.refresh().catch(() => {
              // If no view arrives, the caller's next try fails too, and reports that.
            });
          }
          throw error;
        }
      };
      const result = await new Pull(this.context, this.transfers, call, object, args, request).run();
      this.context.accounts.stats.pulledBytes += result.copiedBytes;
      const next = Math.min(result.next ?? Infinity, nextDataOrNull(object, args.offset + args.length) ?? Infinity);
      return { ...result, next: next === Infinity ? null : next };
    });
  }

  seal(args: Args<DataCalls, 'seal'>, request: RpcRequest): Promise<ObjectStatus> {
    return this.context.gate.peek(args, request, async (object) => {
      if (!object) throw this.context.gate.missingError();
      const { header } = object;
      if (header.powerLossCount > 0)
        throw new FsError('ECANCELED', 'the server lost power while the object was being filled');
      const { trimSeq, fileEnd } = args;
      const flags = header.flags & ~(INCOMPLETE | VERSION_UNSURE);
      object.update({ trimSeq, fileEnd, flags, version: Math.max(header.version, args.version) });
      await this.context.objects.durability.sync(object);
      return statusOf(object);
    });
  }
}
