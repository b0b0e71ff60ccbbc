// The handlers that look up, create, remove and rename names. In most of them `request.ino` is the parent directory.
import { codeOf, ERRNO, FsError } from '../../base/errno.js';
import { RENAME_EXCHANGE } from '../../wire/calls/metadata.js';
import { isDirectory, isRegular, isSymlink, S_IFDIR, S_IFLNK } from '../../wire/model/inode.js';
import type { AttrResult, NewInode } from '../core/namespace.js';
import type { Context, Handler } from './context.js';
import {
  batchForgetIn,
  forgetIn,
  linkIn,
  mkdirIn,
  mknodIn,
  nameIn,
  rename2In,
  renameIn,
  symlinkIn,
  type RenameIn,
} from './protocol/decode.js';
import { entryOut } from './protocol/encode.js';
import type { FuseRequest } from './request.js';

/**
 * How long a lookup waits for the kernel to drop a name. The caller may itself hold the directory lock that the kernel
 * needs for that. In that case the name is dropped once the call has failed, and before the kernel retries it.
 */
const INVALIDATE_NAME_TIMEOUT_MS = 500;

/**
 * Returns for how long the kernel may cache the name that led to an inode. Only the names of files and directories are
 * cached, because we notice a replaced name only when it is opened. The kernel follows a symbolic link, and opens a
 * FIFO or a socket, without sending us a request. Names found during a retry are not cached either (see retries.ts).
 */
export function entryTimeoutMs(request: FuseRequest, { retries }: Context, { attr, validMs }: AttrResult): number {
  return (isRegular(attr) || isDirectory(attr)) && !retries.mayBeRetry(request) ? validMs : 0;
}

function replyWithEntry(request: FuseRequest, context: Context, name: string, found: AttrResult): void {
  const timeoutMs = entryTimeoutMs(request, context, found);
  if (request.reply(entryOut(found, timeoutMs)))
    context.nodes.recordEntry(found.attr, timeoutMs, { parent: request.ino, name });
}

/**
 * Looks a name up and remembers the result, so that the rest of the retried call succeeds even if the name is replaced.
 */
async function lookUpForRetry(
  request: FuseRequest,
  { client, retries }: Context,
  name: string,
): Promise<AttrResult | undefined> {
  for (;;) {
    const found = await client.namespace.lookup(request.ino, name, request);
    try {
      const target =
        found && isSymlink(found.attr) ? await client.namespace.readlink(found.attr.ino, request) : undefined;
      retries.record(request, { ino: found?.attr.ino, found, target });
      return found;
    } catch (error) {
      // ESTALE means that the link was deleted between the two calls, so the name must be looked up again.
      if (codeOf(error) !== 'ESTALE') throw error;
    }
  }
}

/** The kernel looks up "." to find the inode of an NFS file handle, and ".." to find a directory's parent. */
async function lookUpDots(request: FuseRequest, { client, nodes }: Context, name: '.' | '..'): Promise<void> {
  const { namespace, files } = client;
  const ino = name === '..' ? await namespace.parentOf(request.ino, request) : request.ino;
  const found = await namespace.getattr(ino, request);
  if (found.attr.nlink === 0 && !files.get(found.attr.ino)) throw new FsError('ESTALE', 'the file has been deleted');
  const timeoutMs = 0;
  if (request.reply(entryOut(found, timeoutMs))) nodes.recordEntry(found.attr, timeoutMs, undefined);
}

export const lookup: Handler = async (request, context) => {
  const name = nameIn(request);
  if (name === '.' || name === '..') return lookUpDots(request, context, name);
  const found = await (context.retries.mayBeRetry(request)
    ? lookUpForRetry(request, context, name)
    : context.client.namespace.lookup(request.ino, name, request));
  // The kernel does not cache ENOENT. That is as it must be: another client may create the name at any time.
  if (!found) return request.fail(ERRNO.ENOENT);
  // If the kernel has this directory under another parent, another client has renamed it. Drop the old name, because a
  // kernel that is in the middle of a rename of its own cannot relocate the directory, and would fail with ESTALE.
  const old = context.nodes.get(found.attr.ino)?.dentry;
  if (old && old.parent !== request.ino)
    await context.device.invalidateName(old.parent, old.name, INVALIDATE_NAME_TIMEOUT_MS);
  replyWithEntry(request, context, name, found);
};

export const forget: Handler = (request, { nodes }) => {
  // FORGET takes no reply.
  request.answered = true;
  nodes.forget(request.ino, forgetIn(request).nlookup);
};

export const batchForget: Handler = (request, { nodes }) => {
  // BATCH_FORGET takes no reply.
  request.answered = true;
  for (const { nodeid, nlookup } of batchForgetIn(request)) nodes.forget(nodeid, nlookup);
};

async function createInode(
  request: FuseRequest,
  context: Context,
  name: string,
  inode: Omit<NewInode, 'uid' | 'gid'>,
): Promise<void> {
  const { ino, uid, gid } = request;
  const created = await context.client.namespace.make(ino, name, { ...inode, uid, gid }, request);
  replyWithEntry(request, context, name, created);
}

export const mknod: Handler = (request, context) => {
  const { mode, rdev, name } = mknodIn(request);
  return createInode(request, context, name, { mode, rdev });
};

export const mkdir: Handler = (request, context) => {
  const { mode, name } = mkdirIn(request);
  return createInode(request, context, name, { mode: S_IFDIR | (mode & 0o7777) });
};

export const symlink: Handler = (request, context) => {
  const { name, target } = symlinkIn(request);
  return createInode(request, context, name, { mode: S_IFLNK | 0o777, target });
};

export const readlink: Handler = async (request, { client, retries }) => {
  const target = retries.find(request)?.target ?? (await client.namespace.readlink(request.ino, request));
  request.reply(Buffer.from(target, 'latin1'));
};

export const link: Handler = async (request, context) => {
  const { oldnodeid, name } = linkIn(request);
  const linked = await context.client.namespace.link(oldnodeid, request.ino, name, request);
  replyWithEntry(request, context, name, linked);
};

async function removeName(
  request: FuseRequest,
  context: Context,
  { directory }: { directory: boolean },
): Promise<void> {
  const removed = await context.client.namespace.remove(request.ino, nameIn(request), directory, request);
  context.nodes.recordNameChange(removed);
}

export const unlink: Handler = (request, context) => removeName(request, context, { directory: false });

export const rmdir: Handler = (request, context) => removeName(request, context, { directory: true });

async function renameName(request: FuseRequest, { client, nodes }: Context, args: RenameIn): Promise<void> {
  const { newdir, flags, oldName, newName } = args;
  const olddir = request.ino;
  const [renamed, other] = await client.namespace.rename(
    { ino: olddir, name: oldName, toIno: newdir, toName: newName, flags },
    request,
  );
  if (renamed) nodes.recordNameChange(renamed, { parent: newdir, name: newName });
  // `other` is the inode that had the new name. If there was none, it is the parent, whose own name has not changed.
  if (other && other.ino !== olddir)
    nodes.recordNameChange(other, flags === RENAME_EXCHANGE ? { parent: olddir, name: oldName } : undefined);
}

export const rename: Handler = (request, context) => renameName(request, context, renameIn(request));

export const rename2: Handler = (request, context) => renameName(request, context, rename2In(request));
