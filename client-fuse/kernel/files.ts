import { constants } from 'node:fs';
import { codeOf, FsError } from '../../wire/errno.js';
import { MAX_FILE_BYTES, withoutSetId } from '../../wire/model/inode.js';
import { SEEK_HOLE } from '../../wire/native.js';
import { dataPool } from '../core/data/pool.js';
import type { Handle } from '../core/files/handle.js';
import type { Context, Handler } from './context.js';
import type { Request } from './device.js';
import { ownerAt } from './locks.js';
import { nameAt } from './names.js';
import {
  ENTRY_BYTES,
  FOPEN,
  OPEN_OUT_BYTES,
  WRITE_FLAG,
  writeEntry,
  writeOpened,
  writeU64,
  zeroed,
} from './protocol.js';

const { O_WRONLY, O_RDWR, O_APPEND, O_EXCL, O_DIRECT, O_DSYNC } = constants;
/** From this size, a write keeps the request's buffer instead of being copied out of it. */
const ADOPTED_BYTES = 256 << 10;
const REPEAT_MS = 1000;

const writes = (flags: number): boolean => (flags & (O_WRONLY | O_RDWR)) !== 0;

/**
 * Readers use the page cache. Writers bypass it, which saves a copy, and keeps the kernel from caching a page that
 * other clients write to as well. An appender must, since the kernel does not know where its bytes go.
 */
function cachingFor(flags: number, { mapsDirectFiles, tracer }: Context): number {
  const bypass = flags & O_APPEND || (mapsDirectFiles && (writes(flags) || flags & O_DIRECT || tracer));
  return bypass ? FOPEN.DIRECT_IO | FOPEN.PARALLEL_DIRECT_WRITES : 0;
}

/** Gives the kernel the handle, or lets go of it if the caller has been interrupted. */
function replyWithHandle(request: Request, { handles }: Context, handle: Handle, flags: number, out: Buffer): boolean {
  const number = handles.add(handle);
  if (request.reply(writeOpened(out, out.length - OPEN_OUT_BYTES, number, flags))) return true;
  void handles.take(number).release();
  return false;
}

export const open: Handler = async (request, context) => {
  const { ino, uid } = request;
  const flags = request.u32(0);
  const repeated = performance.now() - (context.staleAtMs.get(request.pid) ?? -Infinity) < REPEAT_MS;
  context.staleAtMs.delete(request.pid);
  const handle = await context.client.files.open(ino, { uid, write: writes(flags), justFound: repeated }, request);
  const { version, nameVersion } = handle.file.placed.attr;
  const node = context.nodes.get(ino);
  if (node && !repeated && node.nameVersion < nameVersion) {
    // The name that led here may be another file's by now. ESTALE has the kernel look it up and come back.
    node.nameVersion = nameVersion;
    void handle.release();
    throw new FsError('ESTALE');
  }
  if (node?.toldVersion !== version) context.device.invalidateAttributes(ino);
  const keep = node?.pagesVersion === version ? FOPEN.KEEP_CACHE : 0;
  if (replyWithHandle(request, context, handle, cachingFor(flags, context) | keep, zeroed(OPEN_OUT_BYTES)) && node)
    node.pagesVersion = version;
};

export const create: Handler = async (request, context) => {
  const { ino, uid, gid } = request;
  const [flags, mode] = [request.u32(0), request.u32(4)];
  try {
    const made = await context.client.namespace.create(
      ino,
      nameAt(request, 16),
      { mode, uid, gid },
      writes(flags),
      request,
    );
    const out = writeEntry(zeroed(ENTRY_BYTES + OPEN_OUT_BYTES), 0, made);
    if (replyWithHandle(request, context, made.handle, cachingFor(flags, context), out)) context.nodes.count(made.attr);
  } catch (error) {
    // Another client made it first. The kernel then looks it up, checks its permissions and opens it.
    throw codeOf(error) === 'EEXIST' && !(flags & O_EXCL) ? new FsError('ESTALE') : error;
  }
};

export const read: Handler = (request, { handles, tracer }) => {
  const [offset, length] = [request.u64(8), request.u32(16)];
  const options = { direct: (request.u32(32) & O_DIRECT) !== 0, caller: request };
  return handles.get(request.u64(0)).read(offset, length, options, (pieces) => {
    if (pieces.length > 0) tracer?.({ op: 'read', ino: request.ino, offset, length, pid: request.pid });
    request.reply(...pieces);
  });
};

export const write: Handler = async (request, { client, device, handles, tracer }) => {
  const handle = handles.get(request.u64(0));
  const [length, writeFlags] = [request.u32(16), request.u32(20)];
  // The flags that come with a mapped page are those of whichever descriptor the kernel has picked.
  const flags = writeFlags & WRITE_FLAG.CACHE ? 0 : request.u32(32);
  const { mode } = client.namespace.cached(request.ino)?.attr ?? handle.file.placed.attr;
  const dropSetId = (writeFlags & WRITE_FLAG.KILL_SUIDGID) !== 0 && withoutSetId(mode) !== mode;
  const data = request.bytes(40, length);
  let offset = request.u64(8);
  let kept = length >= ADOPTED_BYTES || dropSetId || flags & O_APPEND ? request.keepBuffer() : undefined;
  let room: Promise<void> | undefined;
  try {
    if (dropSetId)
      await client.namespace
        .setattr(request.ino, { dropSetId }, request)
        .then(() => device.invalidateAttributes(request.ino));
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

export const fallocate: Handler = (request, { handles }) =>
  handles.get(request.u64(0)).allocate(request.u32(24), Math.min(MAX_FILE_BYTES, request.u64(8)), request.u64(16));

export const lseek: Handler = async (request, { handles }) => {
  const out = zeroed(8);
  const handle = handles.get(request.u64(0));
  writeU64(out, 0, await handle.seek(Math.min(MAX_FILE_BYTES, request.u64(8)), request.u32(16) === SEEK_HOLE, request));
  request.reply(out);
};
