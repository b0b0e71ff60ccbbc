// The handlers for an open file, except those for writes (write.ts) and locks (locks.ts).
import { constants } from 'node:fs';
import { totalBytes } from '../../base/buffers.js';
import { FALLOC_KEEP_SIZE, SEEK_HOLE } from '../../base/native.js';
import { MAX_FILE_BYTES } from '../../wire/model/inode.js';
import { isBeingKilled } from './callers.js';
import type { Handler } from './context.js';
import { invalidateIfOutdated, recordPageCacheRead } from './pages.js';
import { READ_FLAGS } from './protocol/constants.js';
import { fallocateIn, flushIn, fsyncIn, lseekIn, readIn, releaseIn } from './protocol/decode.js';
import { lseekOut } from './protocol/encode.js';
import { dropSetId, mayHaveSetId } from './write.js';

const { O_DIRECT } = constants;

export const read: Handler = (request, context) => {
  const { ino, pid } = request;
  const { fh, offset, size, readFlags, flags } = readIn(request);
  const handle = context.handles.get(fh);
  const fillsPageCache = (readFlags & READ_FLAGS.LOCKOWNER) === 0;
  if (fillsPageCache) {
    recordPageCacheRead(context, handle.file, offset, size);
    // The read may serve a page fault, and cancelling that raises SIGBUS. So only a fatal signal cancels it.
    request.onStalledInterrupt = () => {
      if (isBeingKilled(pid)) request.cancel();
    };
  }
  const options = { direct: (flags & O_DIRECT) !== 0, caller: request };
  return handle.read(offset, size, options, (pieces) => {
    if (pieces.length > 0) context.tracer?.({ op: 'read', ino, offset, length: size, pid });
    // The kernel takes the end of a short read as the end of the file.
    const end = fillsPageCache && totalBytes(pieces) < size ? offset + totalBytes(pieces) : Infinity;
    if (end < Infinity) context.nodes.recordPossibleSize(ino, end);
    request.reply(...pieces);
    if (end < (context.nodes.get(ino)?.size ?? 0)) context.device.invalidateAttributes(ino);
  });
};

/** The kernel sends FLUSH for every `close`. A close also releases the process's `fcntl` locks on the file. */
export const flush: Handler = (request, { handles, client }) => {
  const { fh, lockOwner } = flushIn(request);
  const handle = handles.get(fh);
  const { locks } = handle.file;
  const { log } = client.pending;
  if (locks.isUnused && !handle.options.write) return undefined;
  // The next holder of a lock must see the writes, so the close of a locked file is never deferred.
  if (locks.isUnused && log && !log.isFull && handle.file.mayDeferClose) return handle.flushDeferred(log);
  return handle.flush().finally(() => locks.releaseOwner({ owner: lockOwner, flock: false }));
};

/** The kernel sends RELEASE after the last close of a handle. It ignores the result, so we reply without waiting. */
export const release: Handler = (request, { handles }) => {
  void handles.remove(releaseIn(request).fh).release();
};

/** After an fsync, the descriptor also shows everything that other clients have synced. MPI-IO relies on that. */
export const fsync: Handler = async (request, context) => {
  const handle = context.handles.get(fsyncIn(request).fh);
  await handle.sync(request);
  await invalidateIfOutdated(context, handle.file);
};

export const fallocate: Handler = async (request, context) => {
  const { fh, offset: wantedOffset, length, mode } = fallocateIn(request);
  const offset = Math.min(MAX_FILE_BYTES, wantedOffset);
  const handle = context.handles.get(fh);
  // The kernel leaves the set-id bits to us, but this request does not say whether the caller may keep them. Root may.
  if (request.uid !== 0 && mayHaveSetId(handle)) await dropSetId(handle, context);
  await handle.allocate(mode, offset, length, request);
  const accepted = request.reply();
  if (accepted && !(mode & FALLOC_KEEP_SIZE)) context.nodes.recordWriteEnd(request.ino, offset + length);
};

/** The kernel sends LSEEK only for `SEEK_HOLE` and `SEEK_DATA`. */
export const lseek: Handler = async (request, { handles }) => {
  const { fh, offset, whence } = lseekIn(request);
  const found = await handles.get(fh).seek(Math.min(MAX_FILE_BYTES, offset), whence === SEEK_HOLE, request);
  request.reply(lseekOut(found));
};
