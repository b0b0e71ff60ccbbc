import { EMPTY } from '../base/buffers.js';
import { codeOf, FsError } from '../base/errno.js';
import { dataCalls, type DataCalls, type ObjectAccess, type ObjectStatus } from '../wire/calls/data.js';
import type { Args, Result } from '../wire/calls/table.js';
import { CHECKSUM_BLOCK_BYTES } from '../wire/checksums.js';
import type { ClusterLink } from '../wire/cluster-link.js';
import type { RpcRequest } from '../wire/service.js';
import { storedOf } from './gate.js';
import { nextData, readSums } from './objects/blocks.js';
import { changesSince } from './objects/changes.js';
import { INCOMPLETE, segmentEnd, SUSPECT, VERSION_UNSURE } from './objects/format.js';
import type { ObjectFile } from './objects/object.js';
import { warmSums } from './objects/page-cache.js';
import type { Quarantine } from './objects/quarantine.js';
import { Pull } from './pull.js';
import type { TransferParts, Transfers } from './transfers.js';

function requireOneSegment({ offset, length }: { offset: number; length: number }): void {
  if (
    offset % CHECKSUM_BLOCK_BYTES !== 0 ||
    length % CHECKSUM_BLOCK_BYTES !== 0 ||
    offset + length > segmentEnd(offset)
  )
    throw new FsError('EINVAL', 'not whole blocks within one segment');
}

function dataFrom(object: ObjectFile, offset: number): number | null {
  const next = nextData(object.fd, offset);
  return next < object.header.length ? next : null;
}

/** The calls with which one data server fills an object from another's: `claim`, any number of `pull`s, and `seal`. */
export class Replication {
  constructor(
    private readonly parts: TransferParts,
    private readonly transfers: Transfers,
    private readonly quarantine: Quarantine,
    private readonly link: ClusterLink,
  ) {}

  /** An object that is new, outdated, or has been through a power cut is marked, so that all of it is compared. */
  async claim(args: ObjectAccess, request: RpcRequest): Promise<null> {
    const { objects } = this.parts;
    const claim = async (object: ObjectFile | undefined): Promise<null> => {
      if (!object) throw this.parts.gate.missing();
      const { fence, version, flags } = object.header;
      if (request.connection.closedBecause) throw request.connection.closedBecause;
      if (args.generation < fence) throw new FsError('ESTALE', 'the layout has changed');
      object.requireWhole();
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
      return await objects.use(args, true, claim);
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN') throw error;
      this.quarantine.add(args);
      return objects.use(args, true, claim);
    }
  }

  summary(args: Args<DataCalls, 'summarizeRange'>, request: RpcRequest): Promise<Result<DataCalls, 'summarizeRange'>> {
    const { offset, length, since } = args;
    requireOneSegment(args);
    return this.parts.gate.open(args, request, false, async (object) => {
      if (!object) return { checksums: EMPTY, changed: EMPTY, length: 0, trimSeq: 0, next: null };
      if (!this.parts.directory.inMemory) await warmSums(object.fd, offset);
      object.requireWhole();
      const { header, fd } = object;
      const checksums = readSums(fd, offset, Math.min(length, header.length - offset));
      const changed = changesSince(fd, offset, since);
      return {
        checksums,
        changed,
        length: header.length,
        trimSeq: header.trimSeq,
        next: dataFrom(object, offset + length),
      };
    });
  }

  pull(args: Args<DataCalls, 'pull'>, request: RpcRequest): Promise<Result<DataCalls, 'pull'>> {
    requireOneSegment(args);
    return this.parts.gate.peek(args, request, async (object) => {
      if (!object) throw this.parts.gate.missing();
      const call: Pull['call'] = async (server, name, sent, payloads) => {
        try {
          return await this.link.dataPeer(server).call(dataCalls, name, sent, payloads);
        } catch (error) {
          // The source may have started again at another port. If no view comes, the caller's next try fails too.
          if (codeOf(error) === 'ERETRY') this.link.refresh().catch(() => {});
          throw error;
        }
      };
      const result = await new Pull(this.parts, this.transfers, call, object, args, request).run();
      this.parts.accounts.stats.pulledBytes += result.copiedBytes;
      const next = Math.min(result.next ?? Infinity, dataFrom(object, args.offset + args.length) ?? Infinity);
      return { ...result, next: next === Infinity ? null : next };
    });
  }

  seal(args: Args<DataCalls, 'seal'>, request: RpcRequest): Promise<ObjectStatus> {
    return this.parts.gate.peek(args, request, async (object) => {
      if (!object) throw this.parts.gate.missing();
      const { header } = object;
      if (header.powerLossCount > 0)
        throw new FsError('ECANCELED', 'the server lost power while the object was being filled');
      const { trimSeq, fileEnd } = args;
      const flags = header.flags & ~(INCOMPLETE | VERSION_UNSURE);
      object.update({ trimSeq, fileEnd, flags, version: Math.max(header.version, args.version) });
      await this.parts.objects.durability.sync(object);
      return storedOf(object);
    });
  }
}
