// The handlers for attributes, extended attributes and statfs.
import { codeOf, FsError } from '../../base/errno.js';
import { BLOCK_BYTES } from '../../policy/layout/layout.js';
import { MAX_NAME_BYTES, type Attr } from '../../wire/model/inode.js';
import type { AttrResult } from '../core/cache/metadata.js';
import type { AttrChanges } from '../core/namespace.js';
import { isSupportedXattr, isVisibleXattr, TOTAL_INODES } from '../posix.js';
import type { Context, Handler } from './context.js';
import { kernelTimeoutMs } from './nodes.js';
import { FATTR, FUSE_GETATTR_FH } from './protocol/constants.js';
import {
  getattrIn,
  getxattrIn,
  listxattrIn,
  removexattrIn,
  setattrIn,
  setxattrIn,
  type SetattrIn,
} from './protocol/decode.js';
import { attrOut, getxattrOut, statfsOut } from './protocol/encode.js';
import type { FuseRequest } from './request.js';

/** In a storm (see core/cache/storms.ts), a directory's times and link count may be this far behind. */
const STORM_LAG_MS = 20;

/** Throws ESTALE if another client has deleted or replaced the file, so that the kernel looks its name up again. */
function requireCurrentName(request: FuseRequest, { client, nodes, retries }: Context, attr: Attr): void {
  const isGone = attr.nlink === 0 && !client.files.get(attr.ino);
  if (isGone && nodes.mayHaveOutdatedName(attr) && !retries.find(request)) throw new FsError('ESTALE');
}

/**
 * Whether the kernel may have come by a name that a recall could not drop in time. It does not retry an `fstat`, so an
 * inode that is open gets the benefit of the doubt.
 */
function mayHaveUsedRecalledName(request: FuseRequest, { client, nodes, retries }: Context, attr: Attr): boolean {
  const node = nodes.get(attr.ino);
  if (!node || node.unconfirmedExpiries === 0 || node.nameVersion >= attr.nameVersion) return false;
  return node.listings === 0 && !client.files.get(attr.ino) && !retries.mayBeRetry(request);
}

/** Returns whether the kernel has accepted the reply. */
function replyWithAttr(request: FuseRequest, context: Context, found: AttrResult): boolean {
  requireCurrentName(request, context, found.attr);
  const { attr, validMs } = found;
  const timeoutMs =
    validMs > 0
      ? kernelTimeoutMs(validMs)
      : Math.min(STORM_LAG_MS, kernelTimeoutMs(context.client.namespace.stormValidMs(attr)));
  const accepted = request.reply(attrOut({ attr, validMs: timeoutMs }));
  if (accepted) context.nodes.recordAttr(found.attr);
  return accepted;
}

export const getattr: Handler = (request, context) => {
  const { namespace, cache, files, session } = context.client;
  const reply = (found: AttrResult): boolean => {
    if (mayHaveUsedRecalledName(request, context, found.attr)) throw new FsError('ESTALE');
    return replyWithAttr(request, context, found);
  };
  const cached = cache.attr(request.ino);
  if (cached) return reply(cached);
  // The kernel asks before every read of a file without a lease. An open file may be a little behind, so we need not.
  const open = getattrIn(request).getattrFlags & FUSE_GETATTR_FH ? files.get(request.ino) : undefined;
  if (open && session.takesLeases && !open.placed.needsRevalidation)
    return reply({ attr: open.latestAttr, validMs: 0 });
  if (open) return open.placed.refresh(request).then(() => reply(cache.resultFor(open.placed.attr)));
  return namespace.getattr(request.ino, request).then(reply, (error: unknown) => {
    // A retry must not get a second ESTALE, so it gets the attributes that its lookup has just found.
    const found = codeOf(error) === 'ESTALE' ? context.retries.find(request)?.found : undefined;
    if (!found) throw error;
    replyWithAttr(request, context, { ...found, validMs: 0 });
  });
};

function changesOf({ valid, size, atimeNs, mtimeNs, mode, uid, gid }: SetattrIn): AttrChanges {
  const changes: AttrChanges = {};
  if (valid & FATTR.SIZE) changes.size = size;
  if (valid & FATTR.ATIME) changes.atimeNs = valid & FATTR.ATIME_NOW ? 'now' : atimeNs;
  if (valid & FATTR.MTIME) changes.mtimeNs = valid & FATTR.MTIME_NOW ? 'now' : mtimeNs;
  if (valid & FATTR.MODE) changes.mode = mode;
  if (valid & FATTR.UID) changes.uid = uid;
  if (valid & FATTR.GID) changes.gid = gid;
  if (valid & FATTR.KILL_SUIDGID) changes.dropSetId = true;
  return changes;
}

export const setattr: Handler = async (request, context) => {
  const args = setattrIn(request);
  const changes = changesOf(args);
  const { namespace, files } = context.client;
  const truncates = changes.size !== undefined;
  if (truncates && args.valid & FATTR.FH) await context.handles.get(args.fh).confirmLocks();
  // A truncation opens the file, which fails with ESTALE if its name has been replaced. A retry must not fail that way
  // again, so we open the file first with `justFound`, and hold it open.
  const held =
    truncates && context.retries.find(request)
      ? await files.open(request.ino, { uid: request.uid, write: true, justFound: true }, request)
      : undefined;
  try {
    const changed = await namespace.setattr(request.ino, changes, request);
    const accepted = replyWithAttr(request, context, changed);
    if (accepted && truncates) context.nodes.recordTruncation(changed.attr);
  } finally {
    void held?.release();
  }
};

export const statfs: Handler = async (request, { client }) => {
  const { totalBytes, usedBytes, freeBytes } = await client.servers.totalSpace();
  const toBlocks = (bytes: number): number => Math.floor(bytes / BLOCK_BYTES);
  request.reply(
    statfsOut({
      blocks: toBlocks(totalBytes),
      bfree: toBlocks(totalBytes - usedBytes),
      bavail: toBlocks(freeBytes),
      files: TOTAL_INODES,
      ffree: TOTAL_INODES,
      bsize: BLOCK_BYTES,
      namelen: MAX_NAME_BYTES,
      frsize: BLOCK_BYTES,
    }),
  );
};

/** `size` is that of the caller's buffer. With a size of 0, the caller asks only for the length of the value. */
function replyWithXattr(request: FuseRequest, size: number, value: Buffer): void {
  if (size === 0) request.reply(getxattrOut(value.length));
  else if (value.length > size) throw new FsError('ERANGE');
  else request.reply(value);
}

function requireSupportedXattr(name: string): void {
  if (!isSupportedXattr(name)) throw new FsError('EOPNOTSUPP');
}

export const getxattr: Handler = async (request, { client }) => {
  const { size, name } = getxattrIn(request);
  requireSupportedXattr(name);
  const value = await client.namespace.getXattr(request.ino, name, request);
  if (!value) throw new FsError('ENODATA');
  replyWithXattr(request, size, value);
};

export const listxattr: Handler = async (request, { client }) => {
  const { size } = listxattrIn(request);
  const names = await client.namespace.listXattrs(request.ino, request);
  const visible = names.filter((name) => isVisibleXattr(name, request.uid));
  replyWithXattr(request, size, Buffer.from(visible.map((name) => `${name}\0`).join(''), 'latin1'));
};

export const setxattr: Handler = async (request, context) => {
  const { flags, name, value } = setxattrIn(request);
  requireSupportedXattr(name);
  // The value is copied, because the next request overwrites it.
  const attr = await context.client.namespace.setXattr(request.ino, name, Buffer.from(value), flags, request);
  requireCurrentName(request, context, attr);
};

export const removexattr: Handler = async (request, context) => {
  const { name } = removexattrIn(request);
  requireSupportedXattr(name);
  // A null value removes the attribute.
  const attr = await context.client.namespace.setXattr(request.ino, name, null, /* flags */ 0, request);
  requireCurrentName(request, context, attr);
};
