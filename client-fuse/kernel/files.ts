import { constants } from 'node:fs';
import { SEEK_HOLE } from '../../wire/base/native.js';
import { MAX_FILE_BYTES, withoutSetId } from '../../wire/model/inode.js';
import { dataPool } from '../core/data/pool.js';
import type { Handle } from '../core/files/handle.js';
import type { Context, Handler } from './context.js';
import type { Request } from './device.js';
import { ownerAt } from './locks.js';
import { WRITE_FLAG, writeU64, zeroed } from './protocol.js';

const { O_APPEND, O_DIRECT, O_DSYNC } = constants;
/** From this size, a write keeps the request's buffer instead of being copied out of it. */
const ADOPTED_BYTES = 256 << 10;

function hasSetId({ client }: Context, handle: Handle): boolean {
  const { mode } = client.namespace.cached(handle.ino)?.attr ?? handle.file.placed.attr;
  return withoutSetId(mode) !== mode;
}

async function dropSetId(request: Request, { client, device }: Context): Promise<void> {
  await client.namespace.setattr(request.ino, { dropSetId: true }, request);
  device.invalidateAttributes(request.ino);
}

/** The kernel raises its own size after a write. */
function noteEnd({ nodes }: Context, ino: number, end: number): void {
  const node = nodes.get(ino);
  if (node && node.size < end) node.size = end;
}

export const read: Handler = (request, { handles, tracer }) => {
  const [offset, length] = [request.u64(8), request.u32(16)];
  const options = { direct: (request.u32(32) & O_DIRECT) !== 0, caller: request };
  return handles.get(request.u64(0)).read(offset, length, options, (pieces) => {
    if (pieces.length > 0) tracer?.({ op: 'read', ino: request.ino, offset, length, pid: request.pid });
    request.reply(...pieces);
  });
};

export const write: Handler = async (request, context) => {
  const { handles, tracer } = context;
  const handle = handles.get(request.u64(0));
  const [length, writeFlags] = [request.u32(16), request.u32(20)];
  // The flags that come with a mapped page are those of whichever descriptor the kernel has picked.
  const flags = writeFlags & WRITE_FLAG.CACHE ? 0 : request.u32(32);
  const unprivileges = (writeFlags & WRITE_FLAG.KILL_SUIDGID) !== 0 && hasSetId(context, handle);
  const data = request.bytes(40, length);
  let offset = request.u64(8);
  const kernelsEnd = offset + length;
  let kept = length >= ADOPTED_BYTES || unprivileges || flags & O_APPEND ? request.keepBuffer() : undefined;
  let room: Promise<void> | undefined;
  try {
    if (unprivileges) await dropSetId(request, context);
    if (flags & O_APPEND) offset = await handle.reserveEnd(length, request);
    room = handle.write(offset, data, { direct: (flags & O_DIRECT) !== 0 }, length >= ADOPTED_BYTES ? kept : undefined);
    if (length >= ADOPTED_BYTES) kept = undefined;
  } finally {
    if (kept) dataPool.give(kept);
  }
  tracer?.({ op: 'write', ino: request.ino, offset, length, pid: request.pid });
  if (room) await room;
  if (flags & O_DSYNC) await handle.sync(request);
  const out = zeroed(8);
  out.writeUInt32LE(length);
  noteEnd(context, request.ino, kernelsEnd);
  request.reply(out);
};

/** Comes with every `close`, which also ends the process's `fcntl` locks on the file. */
export const flush: Handler = (request, { handles }) => {
  const handle = handles.get(request.u64(0));
  const owner = ownerAt(request, 16);
  return handle.flush().finally(() => handle.file.locks.releaseOwner({ owner, flock: false }));
};

export const release: Handler = (request, { handles }) => void handles.take(request.u64(0)).release();

export const fsync: Handler = (request, { handles }) => handles.get(request.u64(0)).sync(request);

export const fallocate: Handler = async (request, context) => {
  const handle = context.handles.get(request.u64(0));
  const [offset, length, mode] = [Math.min(MAX_FILE_BYTES, request.u64(8)), request.u64(16), request.u32(24)];
  // The kernel leaves this to us, and does not say here whether the caller is privileged.
  if (request.uid !== 0 && hasSetId(context, handle)) await dropSetId(request, context);
  await handle.allocate(mode, offset, length);
};

export const lseek: Handler = async (request, { handles }) => {
  const out = zeroed(8);
  const handle = handles.get(request.u64(0));
  writeU64(out, 0, await handle.seek(Math.min(MAX_FILE_BYTES, request.u64(8)), request.u32(16) === SEEK_HOLE, request));
  request.reply(out);
};
