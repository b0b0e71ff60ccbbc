// The COPY_FILE_RANGE handler, which `cp` uses. One request replaces all the reads and writes of a copy, and the data
// does not pass through the kernel.
import { constants } from 'node:fs';
import { ERRNO } from '../../base/errno.js';
import type { Handle } from '../core/files/handle.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import type { Context, Handler } from './context.js';
import { copyFileRangeIn } from './protocol/decode.js';
import { writeOut } from './protocol/encode.js';
import { mayHaveSetId } from './write.js';

/** A multiple of the page size of every processor that we run on. */
const MAX_PAGE_BYTES = 64 << 10;

/** The handles that were opened with O_DIRECT, O_SYNC or O_DSYNC. A request to copy does not carry those flags. */
const synchronousHandles = new WeakSet<Handle>();

export function recordOpenFlags(handle: Handle, flags: number): void {
  if (flags & (constants.O_DIRECT | constants.O_DSYNC)) synchronousHandles.add(handle);
}

/**
 * Whether the copy only adds whole pages to the end of a file that needs no special care. Afterwards the kernel
 * discards every page that the copy has touched, which must not hold other bytes that a memory map has changed.
 */
function isPlainCopy({ client, tracer }: Context, source: Handle, target: Handle, offset: number): boolean {
  const { file } = target;
  if (synchronousHandles.has(source) || synchronousHandles.has(target)) return false;
  if (tracer || file === source.file || file.hasUnplacedAppends) return false;
  if (mayHaveSetId(target) || client.namespace.mayHaveCapability(file)) return false;
  return offset >= file.size && offset % MAX_PAGE_BYTES === 0;
}

export const copyFileRange: Handler = async (request, context) => {
  // Old kernels do not write a map's changes to the source back first. After ENOSYS they never ask again.
  if (!context.canMapDirectFiles) return request.fail(ERRNO.ENOSYS);
  const { fhIn, offIn, fhOut, offOut, len } = copyFileRangeIn(request);
  const source = context.handles.get(fhIn);
  const target = context.handles.get(fhOut);
  // After EOPNOTSUPP, the kernel makes this one copy with reads and writes.
  if (!isPlainCopy(context, source, target, offOut)) return request.fail(ERRNO.EOPNOTSUPP);

  let copied = 0;
  const acknowledge = (): void => {
    if (request.reply(writeOut(copied)) && copied > 0) context.nodes.recordWriteEnd(target.ino, offOut + copied);
  };
  // A signal cuts a long copy short. Every write that has been queued is counted, and no other follows.
  request.onStalledInterrupt = () => (copied > 0 ? acknowledge() : request.cancel());
  try {
    for (let before = -1; before < copied && copied < len && !request.answered;) {
      before = copied;
      const backpressure: Promise<void>[] = [];
      const bytes = Math.min(REQUEST_BYTES, len - copied);
      await source.read(offIn + copied, bytes, { direct: false, caller: request }, (pieces) => {
        if (request.answered) return;
        for (const piece of pieces) {
          const wait = target.write(offOut + copied, piece, { direct: false });
          if (wait) backpressure.push(wait);
          copied += piece.length;
        }
      });
      await Promise.all(backpressure);
    }
  } catch (error) {
    // The kernel takes a failed copy to have written nothing, so it must ask for the size again.
    context.nodes.recordPossibleSize(target.ino, offOut + copied);
    context.device.invalidateAttributes(target.ino);
    throw error;
  }
  acknowledge();
};
