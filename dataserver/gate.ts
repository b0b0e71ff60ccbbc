import type { ObjectAccess, Stored } from '../wire/calls/data.js';
import { FsError } from '../wire/errno.js';
import type { Request } from '../wire/service.js';
import { SUSPECT } from './objects/format.js';
import type { ObjectFile } from './objects/object.js';
import type { Objects } from './objects/objects.js';

/**
 * Called at the moment of the transfer, however long that has waited. A request from a broken connection must not
 * run: the client has repeated it, and may have gone on to write the same bytes again.
 */
export function admit({ header }: ObjectFile, { generation, mirrored }: ObjectAccess, { connection }: Request): void {
  if (connection.closedBecause) throw connection.closedBecause;
  if (generation < header.fence) throw new FsError('ESTALE', 'the layout has changed');
  if (mirrored && header.flags & SUSPECT) throw new FsError('ESUSPECT', 'the copy may have lost writes in a power cut');
}

export function storedOf(object: ObjectFile | undefined): Stored {
  return { allocatedBytes: object?.allocatedBytes ?? 0, cuts: object?.header.cuts ?? 0 };
}

/** Lets a request at its object, unless a fence, a power cut or the object's absence forbids that. */
export class Gate {
  constructor(private readonly objects: Objects) {}

  /** The object is undefined if it does not exist, and need not. */
  open<T>(
    args: ObjectAccess,
    request: Request,
    create: boolean,
    work: (object: ObjectFile | undefined) => T | Promise<T>,
  ): Promise<T> {
    return this.objects.use(args, create && !args.mustExist, (object) => {
      if (!object && args.mustExist) throw new FsError('EUCLEAN', 'the object is missing');
      if (object) admit(object, args, request);
      // As the only good copy, it is the truth from now on.
      if (object && object.header.flags & SUSPECT) object.update({ flags: object.header.flags & ~SUSPECT });
      return work(object);
    });
  }

  /** Makes the object if need be, and runs `work` once it may be changed from `offset` on. */
  change(
    args: ObjectAccess & { trimSeq: number },
    request: Request,
    offset: number,
    work: (object: ObjectFile) => void | Promise<void>,
  ): Promise<Stored> {
    return this.open(args, request, true, async (object) => {
      if (!object) throw new FsError('EUCLEAN', 'the object is missing');
      const marking = this.objects.durability.beforeChange(object, offset);
      if (marking) await marking.then(() => admit(object, args, request));
      // The writer has seen this truncation done, so a repetition of it must not cut what follows.
      if (args.trimSeq > object.header.trimSeq) object.update({ trimSeq: args.trimSeq });
      await work(object);
      return storedOf(object);
    });
  }
}
