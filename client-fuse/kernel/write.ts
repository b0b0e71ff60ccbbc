import { constants } from 'node:fs';
import { withoutSetId } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import type { Reservation } from '../core/files/open-file.js';
import { dataPool } from '../core/io/pool.js';
import { isBeingKilled } from './callers.js';
import type { Context, Handler } from './context.js';
import type { FuseRequest } from './device.js';
import { racesOf } from './pages.js';
import { WRITE_FLAG, zeroed } from './protocol.js';

const { O_APPEND, O_DIRECT, O_DSYNC } = constants;
/** From this size, a write keeps the request's buffer instead of being copied out of it. */
const ADOPTED_BYTES = 256 << 10;

interface Write {
  handle: Handle;
  /** Where the kernel takes it to go. */
  offset: number;
  data: Buffer;
  appends: boolean;
  direct: boolean;
  dropsSetId: boolean;
}

export function hasSetId({ client }: Context, handle: Handle): boolean {
  const { mode } = client.namespace.cached(handle.ino)?.attr ?? handle.file.placed.attr;
  return withoutSetId(mode) !== mode;
}

export async function dropSetId(ino: number, { client, device }: Context): Promise<void> {
  await client.namespace.setattr(ino, { dropSetId: true });
  device.invalidateAttributes(ino);
}

function replyWithLength(request: FuseRequest, length: number): boolean {
  const out = zeroed(8);
  out.writeUInt32LE(length);
  return request.reply(out);
}

/** Pages of a shared map. The flags that come with them are those of whichever descriptor the kernel has picked. */
async function writeBack(request: FuseRequest, { tracer }: Context, { handle, offset, data }: Write): Promise<void> {
  const whole = { offset, length: data.length };
  const parts = racesOf(handle.file)?.unguarded(whole) ?? [whole];
  const rooms = parts.flatMap(
    (part) =>
      handle.write(part.offset, data.subarray(part.offset - offset).subarray(0, part.length), { direct: false }) ?? [],
  );
  tracer?.({ op: 'write', ino: request.ino, ...whole, pid: request.pid });
  await Promise.all(rooms);
  replyWithLength(request, data.length);
}

/** What must be done before a write can be put in order with the others. It is never given up half way. */
function prepare(
  context: Context,
  { handle, data, appends, dropsSetId }: Write,
): Promise<Reservation | undefined> | undefined {
  const { namespace } = context.client;
  const { file } = handle;
  const { lateWrites } = file;
  if (!appends && !dropsSetId && !lateWrites && !namespace.mayHaveCapability(file)) return undefined;
  return (async () => {
    if (lateWrites) await lateWrites;
    if (dropsSetId) await dropSetId(handle.ino, context);
    if (namespace.mayHaveCapability(file)) await namespace.dropCapability(file);
    return appends ? handle.reserveEnd(data.length) : undefined;
  })();
}

/** Hands the write to the client. Returns what its program must wait for. `kept` is the request's buffer, if we have it. */
function accept(
  request: FuseRequest,
  context: Context,
  write: Write,
  kept?: Buffer,
  reserved?: Reservation,
): Promise<unknown> | undefined {
  const { handle, data, direct } = write;
  const { ino, pid } = request;
  const range = { offset: reserved?.offset ?? write.offset, length: data.length };
  const adopted = data.length >= ADOPTED_BYTES ? kept : undefined;
  let room: Promise<void> | undefined;
  try {
    room = handle.write(range.offset, data, { direct, reservedUnder: reserved?.trimSeq }, adopted);
    if (adopted) kept = undefined;
  } finally {
    if (kept) dataPool.release(kept);
  }
  context.tracer?.({ op: 'write', ino, ...range, pid });
  const guarded = racesOf(handle.file)?.guard(context, ino, range);
  return guarded ? Promise.all([room, guarded]) : room;
}

export const write: Handler = async (request, context) => {
  const { nodes, client } = context;
  const { ino } = request;
  const handle = context.handles.get(request.u64(0));
  const [offset, length, writeFlags, flags] = [request.u64(8), request.u32(16), request.u32(20), request.u32(32)];
  // The kernel keeps O_APPEND under RWF_NOAPPEND, so only the offset shows that.
  const appends = (flags & O_APPEND) !== 0 && (!context.mayIgnoreAppend || nodes.mayBeEnd(ino, offset));
  const dropsSetId = (writeFlags & WRITE_FLAG.KILL_SUIDGID) !== 0 && hasSetId(context, handle);
  const write = {
    handle,
    offset,
    data: request.bytes(40, length),
    appends,
    direct: (flags & O_DIRECT) !== 0,
    dropsSetId,
  };
  if (writeFlags & WRITE_FLAG.CACHE) return writeBack(request, context, write);

  if (appends) nodes.mayHaveSize(ino, offset + length);
  const node = nodes.get(ino);
  if (node && !context.mapsDirectFiles) node.hasPages = true;
  const prepared = prepare(context, write);
  const kept = prepared || length >= ADOPTED_BYTES ? request.keepBuffer() : undefined;
  const accepted = prepared?.then(
    (reserved) => ({ wait: accept(request, context, write, kept, reserved) }),
    (error: unknown) => {
      if (kept) dataPool.release(kept);
      throw error;
    },
  );
  const acknowledge = (): unknown => replyWithLength(request, length) && nodes.reached(ino, offset + length);

  // The write goes on after a signal. A program that is told EINTR repeats it, which is harmless only in the same place.
  request.onStalledSignal = (): void => {
    const synchronous = (flags & (O_DIRECT | O_DSYNC)) !== 0;
    if (!(synchronous ? client.isStalled(ino) : client.session.link.stalled)) return;
    if (synchronous && appends && !isBeingKilled(request.pid)) return;
    if (accepted) handle.file.trackLateWrite(accepted);
    if (synchronous) request.cancel();
    else acknowledge();
  };
  const wait = accepted ? (await accepted).wait : accept(request, context, write, kept);
  if (wait) await wait;
  if (flags & O_DSYNC) await handle.sync(request);
  acknowledge();
};
