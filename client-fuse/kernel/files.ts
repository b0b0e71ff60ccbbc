import { constants } from 'node:fs';
import { totalBytes } from '../../base/buffers.js';
import { FALLOC_KEEP_SIZE, SEEK_HOLE } from '../../base/native.js';
import { MAX_FILE_BYTES } from '../../wire/model/inode.js';
import { isBeingKilled } from './callers.js';
import type { Handler } from './context.js';
import { ownerAt } from './locks.js';
import { dropOutdated, noteCachedRead } from './pages.js';
import { READ_LOCKOWNER, writeU64, zeroed } from './protocol.js';
import { dropSetId, hasSetId } from './write.js';

const { O_DIRECT } = constants;

export const read: Handler = (request, context) => {
  const { ino, pid } = request;
  const [handle, offset, length] = [context.handles.get(request.u64(0)), request.u64(8), request.size(16)];
  const cached = (request.u32(20) & READ_LOCKOWNER) === 0;
  if (cached) {
    noteCachedRead(context, handle.file, offset, length);
    // It may be for a page fault, which would end in SIGBUS.
    request.onStalledSignal = () => isBeingKilled(pid) && request.cancel();
  }
  const options = { direct: (request.u32(32) & O_DIRECT) !== 0, caller: request };
  return handle.read(offset, length, options, (pieces) => {
    if (pieces.length > 0) context.tracer?.({ op: 'read', ino, offset, length, pid });
    // The kernel takes the end of a short read for the end of the file.
    if (cached && totalBytes(pieces) < length) context.nodes.mayHaveSize(ino, offset + totalBytes(pieces));
    request.reply(...pieces);
  });
};

/** Comes with every `close`, which also ends the process's `fcntl` locks on the file. */
export const flush: Handler = (request, { handles }) => {
  const handle = handles.get(request.u64(0));
  const owner = ownerAt(request, 16);
  return handle.flush().finally(() => handle.file.locks.releaseOwner({ owner, flock: false }));
};

export const release: Handler = (request, { handles }) => void handles.take(request.u64(0)).release();

/** Afterwards the descriptor shows all that other clients have synced, as MPI-IO needs. */
export const fsync: Handler = async (request, context) => {
  const handle = context.handles.get(request.u64(0));
  await handle.sync(request);
  await dropOutdated(context, handle.file);
};

export const fallocate: Handler = async (request, context) => {
  const handle = context.handles.get(request.u64(0));
  const [offset, length, mode] = [Math.min(MAX_FILE_BYTES, request.u64(8)), request.u64(16), request.u32(24)];
  // The kernel leaves this to us, and does not say here whether the caller is privileged.
  if (request.uid !== 0 && hasSetId(context, handle)) await dropSetId(request.ino, context);
  await handle.allocate(mode, offset, length, request);
  if (request.reply() && !(mode & FALLOC_KEEP_SIZE)) context.nodes.reached(request.ino, offset + length);
};

export const lseek: Handler = async (request, { handles }) => {
  const out = zeroed(8);
  const handle = handles.get(request.u64(0));
  writeU64(out, 0, await handle.seek(Math.min(MAX_FILE_BYTES, request.u64(8)), request.u32(16) === SEEK_HOLE, request));
  request.reply(out);
};
