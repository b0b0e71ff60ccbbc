// The WRITE handler. A write is normally acknowledged as soon as the core has queued it for write-behind.
import { constants } from 'node:fs';
import { withoutSetId } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import type { OpenFile, Reservation } from '../core/files/open-file.js';
import { dataPool } from '../core/io/pool.js';
import { isBeingKilled } from './callers.js';
import type { Context, Handler } from './context.js';
import { pageRacesOf } from './pages.js';
import { WRITE_FLAGS } from './protocol/constants.js';
import { writeIn } from './protocol/decode.js';
import { writeOut } from './protocol/encode.js';
import type { FuseRequest } from './request.js';

const { O_APPEND, O_DIRECT, O_DSYNC } = constants;
/** A write of at least this size passes the request's buffer on to the core. A smaller one is copied out of it. */
const ZERO_COPY_MIN_BYTES = 256 << 10;

interface Write {
  handle: Handle;
  /** The offset that the kernel has sent. An append goes to the offset that it reserves instead. */
  offset: number;
  data: Buffer;
  appends: boolean;
  direct: boolean;
  dropsSetId: boolean;
}

const hasSetId = ({ mode }: OpenFile): boolean => withoutSetId(mode) !== mode;

/** Whether a write must wait for `dropSetId`, unless its caller may keep the set-user-id and set-group-id bits. */
export function mayHaveSetId({ file }: Handle): boolean {
  return hasSetId(file) || file.isModeInDoubt;
}

export async function dropSetId({ file, ino }: Handle, { client, device }: Context): Promise<void> {
  if (file.isModeInDoubt) await file.placed.refresh();
  if (!hasSetId(file)) return;
  await client.namespace.setattr(ino, { dropSetId: true });
  device.invalidateAttributes(ino);
}

/**
 * Writes back dirty pages of a shared memory map. The open flags are ignored, because they are those of whichever
 * descriptor the kernel has picked.
 */
async function writeBackPages(request: FuseRequest, context: Context, { handle, offset, data }: Write): Promise<void> {
  if (handle.file.hasUnplacedAppends) {
    // The data is copied, because the next request overwrites it.
    data = Buffer.from(data);
    await handle.file.sendAppends();
  }
  const whole = { offset, length: data.length };
  const ranges = pageRacesOf(handle.file)?.excludeProtected(whole) ?? [whole];
  const backpressure: Promise<void>[] = [];
  for (const range of ranges) {
    const start = range.offset - offset;
    const wait = handle.write(range.offset, data.subarray(start, start + range.length), { direct: false });
    if (wait) backpressure.push(wait);
  }
  context.tracer?.({ op: 'write', ino: request.ino, ...whole, pid: request.pid });
  await Promise.all(backpressure);
  request.reply(writeOut(data.length));
}

/**
 * Does what must precede the queueing of a write: it waits for earlier writes that were answered before they were
 * queued, clears the file's privileges, and reserves the range of an append. None of that is ever cancelled halfway.
 * In the common case there is nothing to do, and no promise is returned.
 */
function prepareWrite(
  context: Context,
  { handle, data, appends, dropsSetId }: Write,
): Promise<Reservation | undefined> | undefined {
  const { namespace } = context.client;
  const { file } = handle;
  const lateWrites = file.sendAppends();
  if (!appends && !dropsSetId && !lateWrites && !namespace.mayHaveCapability(file)) return undefined;
  return (async () => {
    if (lateWrites) await lateWrites;
    if (dropsSetId) await dropSetId(handle, context);
    if (namespace.mayHaveCapability(file)) await namespace.dropCapability(file);
    return appends ? handle.reserveEnd(data.length) : undefined;
  })();
}

/**
 * Queues the write in the core, which fixes its order among other reads and writes. Returns a promise if the program
 * must wait before it goes on. If the handler has kept the request's buffer, this function takes over `keptBuffer`.
 */
function queueWrite(
  request: FuseRequest,
  context: Context,
  write: Write,
  keptBuffer?: Buffer,
  reservation?: Reservation,
): Promise<unknown> | undefined {
  const { handle, data, direct } = write;
  const { ino, pid } = request;
  const range = { offset: reservation?.offset ?? write.offset, length: data.length };
  const passedBuffer = data.length >= ZERO_COPY_MIN_BYTES ? keptBuffer : undefined;
  let bufferToRelease = keptBuffer;
  let backpressure: Promise<void> | undefined;
  try {
    backpressure = handle.write(range.offset, data, { direct, reservedUnder: reservation?.trimSeq }, passedBuffer);
    // Unless that call has thrown, the core now owns the buffer that it was passed.
    if (passedBuffer) bufferToRelease = undefined;
  } finally {
    if (bufferToRelease) dataPool.release(bufferToRelease);
  }
  context.tracer?.({ op: 'write', ino, ...range, pid });
  const invalidation = pageRacesOf(handle.file)?.protect(context, ino, range);
  return invalidation ? Promise.all([backpressure, invalidation]) : backpressure;
}

/** Takes an append of the file's only writer without a call. Returns undefined if it cannot be taken that way. */
function gatherAppend(
  request: FuseRequest,
  context: Context,
  write: Write,
): { wait: Promise<void> | undefined } | undefined {
  const { handle, data, direct, dropsSetId } = write;
  const { ino, pid } = request;
  if (direct || dropsSetId || context.client.namespace.mayHaveCapability(handle.file)) return undefined;
  const offset = handle.gatherAppend(data);
  if (offset === undefined) return undefined;
  const range = { offset, length: data.length };
  context.tracer?.({ op: 'write', ino, ...range, pid });
  return { wait: pageRacesOf(handle.file)?.protect(context, ino, range) };
}

export const write: Handler = async (request, context) => {
  const { nodes, client } = context;
  const { ino } = request;
  const { fh, offset, writeFlags, flags, data } = writeIn(request);
  const handle = context.handles.get(fh);
  const end = offset + data.length;
  // A write with RWF_NOAPPEND still carries O_APPEND. We can tell it from an append only by its offset.
  const appends = (flags & O_APPEND) !== 0 && (!context.supportsRwfNoappend || nodes.mayBeEndOfFile(ino, offset));
  const dropsSetId = (writeFlags & WRITE_FLAGS.KILL_SUIDGID) !== 0 && mayHaveSetId(handle);
  const write = { handle, offset, data, appends, direct: (flags & O_DIRECT) !== 0, dropsSetId };
  if (writeFlags & WRITE_FLAGS.CACHE) return writeBackPages(request, context, write);

  if (appends) nodes.recordPossibleSize(ino, end);
  const node = nodes.get(ino);
  // On such a kernel, writes go through the page cache (see `cacheFlagsFor` in open.ts).
  if (node && !context.canMapDirectFiles) node.hasPages = true;

  const gathered = appends ? gatherAppend(request, context, write) : undefined;
  const preparing = gathered ? undefined : prepareWrite(context, write);
  // `data` points into the request's buffer, which must be kept if the data is needed after this function first awaits.
  const keepsBuffer = preparing !== undefined || (!gathered && data.length >= ZERO_COPY_MIN_BYTES);
  const keptBuffer = keepsBuffer ? request.keepBuffer() : undefined;
  // The result is wrapped in an object, so that `queueing` resolves when the write is queued, and not after the wait.
  const queueing = preparing?.then(
    (reservation) => ({ wait: queueWrite(request, context, write, keptBuffer, reservation) }),
    (error: unknown) => {
      if (keptBuffer) dataPool.release(keptBuffer);
      throw error;
    },
  );
  const acknowledge = (): void => {
    if (request.reply(writeOut(data.length))) nodes.recordWriteEnd(ino, end);
  };

  // An interrupt never stops the write; it only frees the program from waiting for an unresponsive server. A buffered
  // write is acknowledged early. A synchronous one must not be, so it fails with EINTR, and the program will retry it.
  // That is harmless at a fixed offset, but would duplicate an append, so an append yields only to a fatal signal.
  request.onStalledInterrupt = (): void => {
    const synchronous = (flags & (O_DIRECT | O_DSYNC)) !== 0;
    const stalled = synchronous ? client.isStalled(ino) : client.session.link.stalled;
    if (!stalled) return;
    if (synchronous && appends && !isBeingKilled(request.pid)) return;
    if (queueing) handle.file.trackLateWrite(queueing);
    if (synchronous) request.cancel();
    else acknowledge();
  };

  const { wait } = gathered ?? (queueing ? await queueing : { wait: queueWrite(request, context, write, keptBuffer) });
  if (wait) await wait;
  if (flags & O_DSYNC) await handle.sync(request);
  acknowledge();
};
