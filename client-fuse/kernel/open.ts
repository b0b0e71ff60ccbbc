import { constants } from 'node:fs';
import { codeOf, FsError } from '../../base/errno.js';
import { isRegular, type Attr } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import type { AttrResult } from '../core/namespace.js';
import { reads, writes } from '../posix.js';
import { isKernelThread } from './callers.js';
import { nameLifeMs, type Context, type Handler } from './context.js';
import type { FuseRequest } from './device.js';
import { nameAt } from './names.js';
import { ENTRY_BYTES, FOPEN, OPEN_OUT_BYTES, writeEntry, writeOpened, zeroed } from './protocol.js';

const { R_OK, W_OK, O_APPEND, O_EXCL, O_TRUNC, O_DIRECT } = constants;

/**
 * Readers use the page cache. Writers bypass it, which saves a copy, and keeps the kernel from caching a page that
 * other clients write to as well. An appender must, since the kernel does not know where its bytes go.
 */
function cachingFor(flags: number, { mapsDirectFiles, tracer }: Context): number {
  const bypass = flags & O_APPEND || (mapsDirectFiles && (writes(flags) || flags & O_DIRECT || tracer));
  return bypass ? FOPEN.DIRECT_IO | FOPEN.PARALLEL_DIRECT_WRITES : 0;
}

/** Gives the kernel the handle, or lets go of it if the caller has been interrupted. */
function replyWithHandle(
  request: FuseRequest,
  { handles }: Context,
  handle: Handle,
  flags: number,
  out: Buffer,
): boolean {
  const number = handles.add(handle);
  if (request.reply(writeOpened(out, out.length - OPEN_OUT_BYTES, number, flags))) return true;
  void handles.take(number).release();
  return false;
}

export const open: Handler = async (request, context) => {
  const { ino, uid } = request;
  const { client, device, nodes, repeats } = context;
  const flags = request.u32(0);
  const repeated = repeats.at(request);
  const handle = await client.files.open(ino, { uid, write: writes(flags), justFound: !!repeated?.found }, request);
  const { attr } = handle.file.placed;
  const node = nodes.get(ino);
  // `sendfile` and page faults go by the size that the kernel has, without asking.
  const grown = !!node && !writes(flags) && node.size < attr.size;
  if (!repeated && (grown || nodes.mayBeMisnamed(attr)) && !isKernelThread(request.pid)) {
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
function surelyMayOpen({ uid, gid }: FuseRequest, attr: Attr, flags: number): boolean {
  const wanted = (reads(flags) ? R_OK : 0) | (writes(flags) || flags & O_TRUNC ? W_OK : 0);
  const { mode } = attr;
  const granted = uid === attr.uid ? mode >> 6 : gid === attr.gid ? mode >> 3 : (mode >> 3) & mode;
  return uid === 0 || (granted & wanted) === wanted;
}

/** Opens the file that another client has made first. Gives nothing if that has gone again. */
async function openExisting(
  request: FuseRequest,
  { client: { namespace, files } }: Context,
  name: string,
  flags: number,
): Promise<(AttrResult & { handle: Handle }) | undefined> {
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
  let made: (AttrResult & { handle: Handle }) | undefined;
  while (!made) {
    try {
      made = await context.client.namespace.create(ino, name, { mode, uid, gid }, writes(flags), request);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST' || flags & O_EXCL || request.cancelled) throw error;
      // Another client made it first. The kernel then looks it up, checks its permissions and opens it, but only once.
      if (!context.repeats.includes(request)) throw new FsError('ESTALE');
      made = await openExisting(request, context, name, flags);
    }
  }
  context.repeats.end(request);
  const lifeMs = nameLifeMs(request, context, made);
  const out = writeEntry(zeroed(ENTRY_BYTES + OPEN_OUT_BYTES), 0, made, lifeMs);
  if (replyWithHandle(request, context, made.handle, cachingFor(flags, context), out))
    context.nodes.count(made.attr, lifeMs, { parent: ino, name });
};
