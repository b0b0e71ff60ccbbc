import { FsError } from '../base/errno.js';
import type { ObjectAccess, ObjectStatus } from '../wire/calls/data.js';
import type { RpcRequest } from '../wire/service.js';
import type { DataDirectory } from './directory.js';
import { SUSPECT, VERSION_UNSURE } from './objects/format.js';
import type { ObjectFile } from './objects/object.js';
import type { Objects } from './objects/objects.js';

/**
 * Called at the moment of the transfer, however long that has waited. A request from a broken connection must not
 * run: the client has repeated it, and may have gone on to write the same bytes again.
 */
export function admit({ header }: ObjectFile, args: ObjectAccess, { connection }: RpcRequest): void {
  if (connection.closedBecause) throw connection.closedBecause;
  if (args.generation < header.fence) throw new FsError('ESTALE', 'the layout has changed');
  if (args.mustExist && header.version < args.minVersion && !(header.flags & VERSION_UNSURE))
    throw new FsError('EUCLEAN', 'the object is outdated: it lacks writes that the file has had');
  if (args.hasOtherCopy && header.flags & SUSPECT)
    throw new FsError('ESUSPECT', 'the copy may have lost writes in a power cut');
}

export function storedOf(object: ObjectFile | undefined): ObjectStatus {
  if (!object) return { allocatedBytes: 0, written: false, version: 0, powerLossCount: 0, truncatedSeq: 0 };
  const { allocatedBytes, written, header } = object;
  return {
    allocatedBytes,
    written,
    version: header.version,
    powerLossCount: header.powerLossCount,
    truncatedSeq: header.truncatedSeq,
  };
}

type Work<T> = (object: ObjectFile | undefined) => T | Promise<T>;

/** Lets a request at its object, unless a fence, a power cut, or the object's absence or age forbids that. */
export class Gate {
  constructor(
    private readonly directory: DataDirectory,
    private readonly objects: Objects,
  ) {}

  /** The object is undefined if it does not exist, and need not. */
  open<T>(args: ObjectAccess, request: RpcRequest, create: boolean, work: Work<T>): Promise<T> {
    return this.objects.use(args, create && !args.mustExist, (object) => {
      this.check(object, args, request);
      // As the only good copy, it is the truth from now on.
      if (object && object.header.flags & SUSPECT) object.update({ flags: object.header.flags & ~SUSPECT });
      return work(object);
    });
  }

  /** For checks and repairs, which are not `hasOtherCopy`, and yet settle nothing about a suspect copy. */
  peek<T>(args: ObjectAccess, request: RpcRequest, work: Work<T>): Promise<T> {
    return this.objects.use(args, false, (object) => {
      this.check(object, args, request);
      return work(object);
    });
  }

  /** Makes the object if need be, and runs `work` once it may be changed from `offset` on. */
  change(
    args: ObjectAccess & { trimSeq: number },
    request: RpcRequest,
    offset: number,
    work: (object: ObjectFile) => void | Promise<void>,
  ): Promise<ObjectStatus> {
    return this.open(args, request, true, async (object) => {
      if (!object) throw this.missing();
      const marking = this.beforeChange(object, args, request, offset);
      if (marking) await marking;
      // The writer has seen this truncation done, so a repetition of it must not cut what follows.
      if (args.trimSeq > object.header.trimSeq) object.update({ trimSeq: args.trimSeq, fileEnd: 0 });
      await work(object);
      return storedOf(object);
    });
  }

  /** The object may be changed from `offset` on once the promise, if there is one, has resolved. */
  beforeChange(object: ObjectFile, args: ObjectAccess, request: RpcRequest, offset: number): Promise<void> | undefined {
    this.objects.changes++;
    return this.objects.durability.beforeChange(object, offset)?.then(() => admit(object, args, request));
  }

  /** An object is not called missing just because its disk has been taken away. */
  missing(): FsError {
    if (this.directory.isInPlace()) return new FsError('EUCLEAN', 'the object is missing');
    return new FsError('ERETRY', `${this.directory.path} is no longer the disk that was being served`);
  }

  private check(object: ObjectFile | undefined, args: ObjectAccess, request: RpcRequest): void {
    if (object) admit(object, args, request);
    else if (args.mustExist) throw this.missing();
  }
}
