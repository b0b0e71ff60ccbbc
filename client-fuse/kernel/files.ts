import { constants } from 'node:fs';
import { codeOf, FsError } from '../../wire/errno.js';
import { isRegular, MAX_FILE_BYTES, withoutSetId, type Attr } from '../../wire/model/inode.js';
import { SEEK_HOLE } from '../../wire/native.js';
import { dataPool } from '../core/data/pool.js';
import type { Handle } from '../core/files/handle.js';
import type { Found } from '../core/namespace.js';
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

const { O_WRONLY, O_RDWR, O_APPEND, O_EXCL, O_TRUNC, O_DIRECT, O_DSYNC } = constants;
/** From this size, a write keeps the request's buffer instead of being copied out of it. */
const ADOPTED_BYTES = 256 << 10;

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
  const { client, device, nodes, repeats } = context;
  const flags = request.u32(0);
  const repeated = !!repeats.at(request);
  const handle = await client.files.open(ino, { uid, write: writes(flags), justFound: repeated }, request);
  const { attr } = handle.file.placed;
  const node = nodes.get(ino);
  // `sendfile` and page faults go by the size that the kernel has, without asking.
  const grown = !!node && !writes(flags) && node.size < attr.size;
  if (!repeated && (grown || nodes.mayBeMisnamed(attr))) {
    void handle.release();
    // The kernel looks the name up, which also gives it the size, and comes back.
    throw new FsError('ESTALE');
  }
  repeats.end(request);
  if (node?.toldVersion !== attr.version) device.invalidateAttributes(ino);
  const keep = node?.pagesVersion === attr.version ? FOPEN.KEEP_CACHE : 0;
  if (replyWithHandle(request, context, handle, cachingFor(flags, context) | keep, zeroed(OPEN_OUT_BYTES)) && node)
    node.pagesVersion = attr.version;
};

/** We are not told the caller's supplementary groups, so where they could matter the answer is no. */
function surelyMayOpen({ uid, gid }: Request, attr: Attr, flags: number): boolean {
  const wanted = (flags & O_WRONLY ? 0 : 4) | (writes(flags) || flags & O_TRUNC ? 2 : 0);
  const { mode } = attr;
  const granted = uid === attr.uid ? mode >> 6 : gid === attr.gid ? mode >> 3 : (mode >> 3) & mode;
  return uid === 0 || (granted & wanted) === wanted;
}

/** Opens the file that another client has made first. Gives nothing if that has gone again. */
async function openExisting(
  request: Request,
  { client: { namespace, files } }: Context,
  name: string,
  flags: number,
): Promise<(Found & { handle: Handle }) | undefined> {
  const { uid } = request;
  const found = await namespace.lookup(request.ino, name, request);
  if (!found) return undefined;
  if (!isRegular(found.attr) || !surelyMayOpen(request, found.attr, flags)) throw new FsError('ESTALE');
  const { ino } = found.attr;
  const handle = await files.open(ino, { uid, write: writes(flags), justFound: true }, request);
  try {
    if (flags & O_TRUNC)
      return { ...(await namespace.setattr(ino, { size: 0, dropSetId: uid !== 0 }, request)), handle };
    return { ...found, validMs: 0, handle };
  } catch (error) {
    void handle.release();
    throw error;
  }
}

export const create: Handler = async (request, context) => {
  const { ino, uid, gid } = request;
  const [flags, mode, name] = [request.u32(0), request.u32(4), nameAt(request, 16)];
  let made: (Found & { handle: Handle }) | undefined;
  while (!made) {
    try {
      made = await context.client.namespace.create(ino, name, { mode, uid, gid }, writes(flags), request);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST' || flags & O_EXCL || request.abandoned) throw error;
      // Another client made it first. The kernel then looks it up, checks its permissions and opens it, but only once.
      if (!context.repeats.of(request)) throw new FsError('ESTALE');
      made = await openExisting(request, context, name, flags);
    }
  }
  context.repeats.end(request);
  const out = writeEntry(zeroed(ENTRY_BYTES + OPEN_OUT_BYTES), 0, made);
  if (replyWithHandle(request, context, made.handle, cachingFor(flags, context), out))
    context.nodes.count(made, ino, name);
};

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
