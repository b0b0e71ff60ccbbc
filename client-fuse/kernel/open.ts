// The handlers that open and create files.
import { constants } from 'node:fs';
import { codeOf, FsError } from '../../base/errno.js';
import { isRegular, type Attr } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import type { OpenedFile } from '../core/files/open-files.js';
import { GROUP_SHIFT, isReadable, isWritable, OWNER_SHIFT } from '../posix.js';
import { isKernelThread } from './callers.js';
import type { Context, Handler } from './context.js';
import { recordOpenFlags } from './copy.js';
import { forKernel } from './names.js';
import { FOPEN, FUSE_OPEN_KILL_SUIDGID } from './protocol/constants.js';
import { createIn, openIn } from './protocol/decode.js';
import { createOut, openOut } from './protocol/encode.js';
import type { FuseRequest } from './request.js';

const { R_OK, W_OK, O_APPEND, O_EXCL, O_TRUNC, O_DIRECT } = constants;

/**
 * Returns the FOPEN flags that say whether a descriptor uses the page cache. Readers use it, unless the mount is being
 * traced. Writers bypass it, which saves a copy, and keeps the kernel from caching a page that other clients write to
 * as well. If bypassing it would break `mmap`, only appenders do so. They must, since the kernel does not know the
 * offset at which their bytes end up.
 */
function cacheFlagsFor(flags: number, { canMapDirectFiles, tracer }: Context): number {
  const prefersBypass = isWritable(flags) || (flags & O_DIRECT) !== 0 || tracer !== undefined;
  const bypass = (flags & O_APPEND) !== 0 || (canMapDirectFiles && prefersBypass);
  return bypass ? FOPEN.DIRECT_IO | FOPEN.PARALLEL_DIRECT_WRITES : 0;
}

/**
 * Sends a reply that carries the handle `fh`, and returns whether the kernel has accepted it. If it has not, because
 * the caller was interrupted, no RELEASE will come, so the handle is released here.
 */
function replyOrRelease(request: FuseRequest, { handles }: Context, fh: number, reply: Buffer): boolean {
  if (request.reply(reply)) return true;
  void handles.remove(fh).release();
  return false;
}

/** Throws ESTALE, which makes the kernel look the name up and retry the open, if what it has cached may be wrong. */
function requireCurrentInode(request: FuseRequest, { nodes, retries }: Context, handle: Handle, flags: number): void {
  const { attr } = handle.file.placed;
  const node = nodes.get(request.ino);
  // `sendfile` and page faults use the size that the kernel has cached, even after we have invalidated it.
  const hasGrown = node !== undefined && !isWritable(flags) && node.size < attr.size;
  if (retries.find(request) || !(hasGrown || nodes.mayHaveOutdatedName(attr)) || isKernelThread(request.pid)) return;
  void handle.release();
  throw new FsError('ESTALE');
}

/** Gives the kernel a small file's contents with the open, which saves it the requests to read them. */
function storeContents({ device, nodes }: Context, { file }: Handle): boolean {
  const { ino, size } = file.placed.attr;
  const node = nodes.get(ino);
  const contents = file.handles === 1 && file.isClean ? file.placed.cachedContents() : undefined;
  if (!node || size === 0 || node.size !== size || contents?.length !== size) return false;
  node.hasPages = true;
  return device.storePages(ino, contents);
}

function replyOpened(request: FuseRequest, context: Context, handle: Handle, flags: number): void {
  const { device, handles, nodes, retries } = context;
  const { ino, version } = handle.file.placed.attr;
  const node = nodes.get(ino);
  retries.end(request);
  if (node?.attrVersion !== version) device.invalidateAttributes(ino);
  const cacheFlags = cacheFlagsFor(flags, context);
  const hasPages =
    (cacheFlags === 0 && !handle.options.write && storeContents(context, handle)) || node?.pagesVersion === version;
  recordOpenFlags(handle, flags);
  const fh = handles.add(handle);
  const accepted = replyOrRelease(request, context, fh, openOut(fh, cacheFlags | (hasPages ? FOPEN.KEEP_CACHE : 0)));
  if (accepted && node) node.pagesVersion = version;
}

async function truncateAndReply(
  request: FuseRequest,
  context: Context,
  handle: Handle,
  { flags, openFlags }: ReturnType<typeof openIn>,
): Promise<void> {
  const changes = { size: 0, dropSetId: (openFlags & FUSE_OPEN_KILL_SUIDGID) !== 0 };
  const { attr } = await context.client.namespace.setattr(request.ino, changes, request).catch((error: unknown) => {
    void handle.release();
    throw error;
  });
  // The kernel sets its size to 0 whatever the reply says. Its attributes are older, and so are invalidated.
  context.nodes.recordTruncation({ ...attr, size: 0 });
  replyOpened(request, context, handle, flags);
}

export const open: Handler = (request, context) => {
  const { ino, uid } = request;
  const { files } = context.client;
  const args = openIn(request);
  const { flags } = args;
  const truncates = (flags & O_TRUNC) !== 0;
  const justFound = context.retries.find(request)?.found !== undefined;
  const options = { uid, write: isWritable(flags), truncates, justFound };
  const finish = (handle: Handle): Promise<void> | void => {
    requireCurrentInode(request, context, handle, flags);
    return truncates ? truncateAndReply(request, context, handle, args) : replyOpened(request, context, handle, flags);
  };
  const cached = files.openCached(ino, options);
  return cached ? finish(cached) : files.open(ino, options, request).then(finish);
};

/** The request does not carry the caller's supplementary groups, so where they could matter, access is denied. */
function isSurelyPermitted({ uid, gid }: FuseRequest, attr: Attr, flags: number): boolean {
  if (uid === 0) return true;
  const wanted = (isReadable(flags) ? R_OK : 0) | (isWritable(flags) || flags & O_TRUNC ? W_OK : 0);
  const grants = (bits: number): boolean => (bits & wanted) === wanted;
  if (uid === attr.uid) return grants(attr.mode >> OWNER_SHIFT);
  if (gid === attr.gid) return grants(attr.mode >> GROUP_SHIFT);
  // The caller may or may not be in the file's group, so both the group and the others must have the permission.
  return grants(attr.mode >> GROUP_SHIFT) && grants(attr.mode);
}

/** Opens a file that another client has created just before us. Returns undefined if it has been removed again. */
async function openExisting(
  request: FuseRequest,
  { client: { names, namespace, files } }: Context,
  name: string,
  flags: number,
): Promise<OpenedFile | undefined> {
  const { uid } = request;
  const found = await names.lookup(request.ino, name, request);
  if (!found) return undefined;
  if (!isRegular(found.attr) || !isSurelyPermitted(request, found.attr, flags)) throw new FsError('ESTALE');
  const { ino } = found.attr;
  const handle = await files.open(ino, { uid, write: isWritable(flags), justFound: true }, request);
  try {
    const { attr } = flags & O_TRUNC ? await namespace.setattr(ino, { size: 0, dropSetId: uid !== 0 }, request) : found;
    return { found: { attr, validMs: 0, nameValidMs: 0 }, handle };
  } catch (error) {
    void handle.release();
    throw error;
  }
}

export const create: Handler = async (request, context) => {
  const { ino: parent, uid, gid } = request;
  const { client, handles, nodes, retries } = context;
  const { flags, mode, name } = createIn(request);
  // Programs use O_EXCL as a lock, which must not depend on a lease that may run out.
  const mayDelay = !(flags & O_EXCL) || client.pending.log !== undefined;
  const options = { write: isWritable(flags), direct: (flags & O_DIRECT) !== 0, mayDelay };
  let opened: OpenedFile | undefined;
  while (!opened) {
    try {
      opened = await client.names.create(parent, name, { mode, uid, gid }, options, request);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST' || flags & O_EXCL || request.cancelled) throw error;
      // Another client has created the file first. After ESTALE the kernel looks it up, checks its permissions and
      // opens it. The kernel does that only once, so if this is already the retry, we must open the file ourselves.
      if (!retries.mayBeRetry(request)) throw new FsError('ESTALE');
      opened = await openExisting(request, context, name, flags);
    }
  }
  retries.end(request);
  const cached = forKernel(request, context, opened.found);
  const timeoutMs = cached.nameValidMs;
  recordOpenFlags(opened.handle, flags);
  const fh = handles.add(opened.handle);
  if (replyOrRelease(request, context, fh, createOut(cached, timeoutMs, fh, cacheFlagsFor(flags, context))))
    nodes.recordEntry(cached.attr, timeoutMs, { parent, name });
};
