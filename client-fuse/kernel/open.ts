// The handlers that open and create files.
import { constants } from 'node:fs';
import { codeOf, FsError } from '../../base/errno.js';
import { isRegular, type Attr } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import type { AttrResult } from '../core/namespace.js';
import { GROUP_SHIFT, isReadable, isWritable, OWNER_SHIFT } from '../posix.js';
import { isKernelThread } from './callers.js';
import type { Context, Handler } from './context.js';
import { entryTimeoutMs } from './names.js';
import { FOPEN } from './protocol/constants.js';
import { createIn, openIn } from './protocol/decode.js';
import { createOut, openOut } from './protocol/encode.js';
import type { FuseRequest } from './request.js';

const { R_OK, W_OK, O_APPEND, O_EXCL, O_TRUNC, O_DIRECT } = constants;

type OpenedFile = AttrResult & { handle: Handle };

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

export const open: Handler = async (request, context) => {
  const { ino, uid } = request;
  const { client, device, handles, nodes, retries } = context;
  const { flags } = openIn(request);
  const write = isWritable(flags);
  const retry = retries.find(request);
  const handle = await client.files.open(ino, { uid, write, justFound: retry?.found !== undefined }, request);
  const { attr } = handle.file.placed;
  const node = nodes.get(ino);
  // `sendfile` and page faults use the size that the kernel has cached, even after we have invalidated it.
  const hasGrown = node !== undefined && !write && node.size < attr.size;
  if (!retry && (hasGrown || nodes.mayHaveOutdatedName(attr)) && !isKernelThread(request.pid)) {
    void handle.release();
    // This makes the kernel look the name up, which also gives it the current size, and retry the open.
    throw new FsError('ESTALE');
  }
  retries.end(request);
  if (node?.attrVersion !== attr.version) device.invalidateAttributes(ino);
  const keepCache = node?.pagesVersion === attr.version ? FOPEN.KEEP_CACHE : 0;
  const fh = handles.add(handle);
  const accepted = replyOrRelease(request, context, fh, openOut(fh, cacheFlagsFor(flags, context) | keepCache));
  if (accepted && node) node.pagesVersion = attr.version;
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
  { client: { namespace, files } }: Context,
  name: string,
  flags: number,
): Promise<OpenedFile | undefined> {
  const { uid } = request;
  const found = await namespace.lookup(request.ino, name, request);
  if (!found) return undefined;
  if (!isRegular(found.attr) || !isSurelyPermitted(request, found.attr, flags)) throw new FsError('ESTALE');
  const { ino } = found.attr;
  const handle = await files.open(ino, { uid, write: isWritable(flags), justFound: true }, request);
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
  const { ino: parent, uid, gid } = request;
  const { client, handles, nodes, retries } = context;
  const { flags, mode, name } = createIn(request);
  let opened: OpenedFile | undefined;
  while (!opened) {
    try {
      opened = await client.namespace.create(parent, name, { mode, uid, gid }, isWritable(flags), request);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST' || flags & O_EXCL || request.cancelled) throw error;
      // Another client has created the file first. After ESTALE the kernel looks it up, checks its permissions and
      // opens it. The kernel does that only once, so if this is already the retry, we must open the file ourselves.
      if (!retries.mayBeRetry(request)) throw new FsError('ESTALE');
      opened = await openExisting(request, context, name, flags);
    }
  }
  retries.end(request);
  const timeoutMs = entryTimeoutMs(request, context, opened);
  const fh = handles.add(opened.handle);
  if (replyOrRelease(request, context, fh, createOut(opened, timeoutMs, fh, cacheFlagsFor(flags, context))))
    nodes.recordEntry(opened.attr, timeoutMs, { parent, name });
};
