import { codeOf, FsError } from '../../base/errno.js';
import { BLOCK_BYTES } from '../../policy/layout.js';
import { MAX_NAME_BYTES, type Attr } from '../../wire/model/inode.js';
import type { AttrChanges, AttrResult } from '../core/namespace.js';
import { isSupportedXattr, isVisibleXattr, TOTAL_INODES } from '../posix.js';
import type { Context, Handler } from './context.js';
import type { FuseRequest } from './device.js';
import { attrOut, FATTR, readTime, writeU64, zeroed } from './protocol.js';

/** If another client has deleted or replaced the file, has the kernel look its name up again. */
function requireNamed(request: FuseRequest, { client, nodes, repeats }: Context, attr: Attr): void {
  if (attr.nlink === 0 && !client.files.get(attr.ino) && nodes.mayBeMisnamed(attr) && !repeats.at(request))
    throw new FsError('ESTALE');
}

function replyWithAttr(request: FuseRequest, context: Context, found: AttrResult, truncated = false): void {
  requireNamed(request, context, found.attr);
  if (request.reply(attrOut(found))) context.nodes.told(found.attr, truncated);
}

export const getattr: Handler = (request, context) => {
  const { namespace } = context.client;
  const cached = namespace.cached(request.ino);
  if (cached) return replyWithAttr(request, context, cached);
  return namespace.getattr(request.ino, request).then(
    (found) => replyWithAttr(request, context, found),
    (error: unknown) => {
      const found = codeOf(error) === 'ESTALE' && context.repeats.at(request)?.found;
      if (!found) throw error;
      replyWithAttr(request, context, { ...found, validMs: 0 });
    },
  );
};

export const setattr: Handler = async (request, context) => {
  const valid = request.u32(0);
  const times = request.bytes(32, 36);
  const changes: AttrChanges = {};
  if (valid & FATTR.SIZE) changes.size = request.u64(16);
  if (valid & FATTR.ATIME) changes.atimeNs = valid & FATTR.ATIME_NOW ? 'now' : readTime(times, 0, 24);
  if (valid & FATTR.MTIME) changes.mtimeNs = valid & FATTR.MTIME_NOW ? 'now' : readTime(times, 8, 28);
  if (valid & FATTR.MODE) changes.mode = request.u32(68);
  if (valid & FATTR.UID) changes.uid = request.u32(76);
  if (valid & FATTR.GID) changes.gid = request.u32(80);
  if (valid & FATTR.KILL_SUIDGID) changes.dropSetId = true;
  const { namespace, files } = context.client;
  const truncates = changes.size !== undefined;
  if (truncates && valid & FATTR.FH) await context.handles.get(request.u64(8)).confirmLocks();
  // A truncation opens the file, which must not fail a second time for a name that was replaced.
  const held =
    truncates && context.repeats.at(request)
      ? await files.open(request.ino, { uid: request.uid, write: true, justFound: true }, request)
      : undefined;
  try {
    replyWithAttr(request, context, await namespace.setattr(request.ino, changes, request), truncates);
  } finally {
    void held?.release();
  }
};

export const statfs: Handler = async (request, { client }) => {
  const { totalBytes, usedBytes, freeBytes } = await client.servers.totalSpace();
  const out = zeroed(80);
  const blocks = [totalBytes, totalBytes - usedBytes, freeBytes].map((bytes) => Math.floor(bytes / BLOCK_BYTES));
  for (const [index, count] of [...blocks, TOTAL_INODES, TOTAL_INODES].entries()) writeU64(out, 8 * index, count);
  for (const [index, bytes] of [BLOCK_BYTES, MAX_NAME_BYTES, BLOCK_BYTES].entries())
    out.writeUInt32LE(bytes, 40 + 4 * index);
  request.reply(out);
};

/** With a `size` of 0, the caller asks only how much there is. */
function replyWithValue(request: FuseRequest, size: number, value: Buffer): void {
  if (size === 0) {
    const out = zeroed(8);
    out.writeUInt32LE(value.length);
    request.reply(out);
  } else if (value.length > size) throw new FsError('ERANGE');
  else request.reply(value);
}

function xattrName(request: FuseRequest, at: number): string {
  const name = request.name(at);
  if (!isSupportedXattr(name)) throw new FsError('EOPNOTSUPP');
  return name;
}

export const getxattr: Handler = async (request, { client }) => {
  const size = request.u32(0);
  const value = await client.namespace.getXattr(request.ino, xattrName(request, 8), request);
  if (!value) throw new FsError('ENODATA');
  replyWithValue(request, size, value);
};

export const listxattr: Handler = async (request, { client }) => {
  const size = request.u32(0);
  const names = (await client.namespace.listXattrs(request.ino, request)).filter((name) =>
    isVisibleXattr(name, request.uid),
  );
  replyWithValue(request, size, Buffer.from(names.map((name) => `${name}\0`).join(''), 'latin1'));
};

export const setxattr: Handler = async (request, context) => {
  const name = xattrName(request, 8);
  const value = Buffer.from(request.bytes(8 + name.length + 1, request.u32(0)));
  const attr = await context.client.namespace.setXattr(request.ino, name, value, request.u32(4), request);
  requireNamed(request, context, attr);
};

export const removexattr: Handler = async (request, context) => {
  const attr = await context.client.namespace.setXattr(request.ino, xattrName(request, 0), null, 0, request);
  requireNamed(request, context, attr);
};
