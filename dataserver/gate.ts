import { FsError } from '../base/errno.js';
import { andThen, type Awaitable } from '../base/timing.js';
import type { ObjectAccess, ObjectStatus } from '../wire/calls/data.js';
import type { RpcRequest } from '../wire/service.js';
import type { DataDirectory } from './directory.js';
import { SUSPECT, VERSION_UNSURE } from './objects/format.js';
import type { ObjectFile } from './objects/object.js';
import type { Objects, OpenMode } from './objects/objects.js';

/**
 * Throws if the request may not touch the object. Call this again at the moment of the transfer, however long that has
 * waited. A request from a closed connection must not run: the client has retried it, and may since have written newer
 * data to the same bytes.
 */
export function checkAccess({ header }: ObjectFile, args: ObjectAccess, { connection }: RpcRequest): void {
  if (connection.closedBecause) throw connection.closedBecause;
  if (args.generation < header.fence) throw new FsError('ESTALE', 'the layout has changed');
  if (args.mustExist && header.version < args.minVersion && !(header.flags & VERSION_UNSURE))
    throw new FsError('EUCLEAN', 'the object is outdated: it lacks writes that the file has had');
  if (args.hasOtherCopy && header.flags & SUSPECT)
    throw new FsError('ESUSPECT', 'the copy may have lost writes in a power loss');
}

export function statusOf(object: ObjectFile | undefined, allocatedBytes = object?.allocatedBytes ?? 0): ObjectStatus {
  if (!object) return { allocatedBytes: 0, written: false, version: 0, powerLossCount: 0, truncatedSeq: 0 };
  const { written, header } = object;
  return {
    allocatedBytes,
    written,
    version: header.version,
    powerLossCount: header.powerLossCount,
    truncatedSeq: header.truncatedSeq,
  };
}

type Work<T> = (object: ObjectFile | undefined) => Awaitable<T>;

/**
 * Gives a request access to its object, unless the object is fenced, missing, outdated, or suspect after a power loss.
 */
export class Gate {
  constructor(
    private readonly directory: DataDirectory,
    private readonly objects: Objects,
  ) {}

  /**
   * `work` gets undefined if the object is absent and need not exist. An object that must exist is never created. Like
   * `Objects.useNow`, this returns a promise only if something has to be waited for.
   */
  open<T>(args: ObjectAccess, request: RpcRequest, mode: OpenMode, work: Work<T>): Awaitable<T> {
    return this.objects.useNow(args, args.mustExist ? 'existing' : mode, (object) => {
      this.check(object, args, request);
      // A suspect object passes the check only if it is the last good copy, so from now on its data is authoritative.
      if (object && object.header.flags & SUSPECT) object.update({ flags: object.header.flags & ~SUSPECT });
      return work(object);
    });
  }

  /**
   * Like `open`, but a suspect object stays suspect. Checks and repairs use this, since they never set `hasOtherCopy`.
   */
  peek<T>(args: ObjectAccess, request: RpcRequest, work: Work<T>): Promise<T> {
    return this.objects.use(args, 'existing', (object) => {
      this.check(object, args, request);
      return work(object);
    });
  }

  /** Creates the object if necessary, and runs `work` once it may be changed from `offset` on. */
  change(
    args: ObjectAccess & { trimSeq: number },
    request: RpcRequest,
    offset: number,
    work: (object: ObjectFile) => Awaitable<ObjectStatus>,
  ): Awaitable<ObjectStatus> {
    return this.open(args, request, 'create', (object) => {
      if (!object) throw this.missingError();
      return andThen(this.beforeChange(object, args, request, offset), () => {
        // The writer knows that this truncation is done, so a late retry of it must not remove what is written now.
        if (args.trimSeq > object.header.trimSeq) object.update({ trimSeq: args.trimSeq, fileEnd: 0 });
        return work(object);
      });
    });
  }

  /** Returns a promise only if the object must first be marked dirty. Await it before any change from `offset` on. */
  beforeChange(object: ObjectFile, args: ObjectAccess, request: RpcRequest, offset: number): Promise<void> | undefined {
    this.objects.changeCount++;
    return this.objects.durability.beforeChange(object, offset)?.then(() => checkAccess(object, args, request));
  }

  /** Returns the error for an absent object. If the whole disk has gone, the object is not reported as lost. */
  missingError(): FsError {
    if (this.directory.isInPlace()) return new FsError('EUCLEAN', 'the object is missing');
    return new FsError('ERETRY', `${this.directory.path} is no longer the disk that was being served`);
  }

  private check(object: ObjectFile | undefined, args: ObjectAccess, request: RpcRequest): void {
    if (object) checkAccess(object, args, request);
    else if (args.mustExist) throw this.missingError();
  }
}
