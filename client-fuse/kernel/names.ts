// The handlers that look up, create, remove and rename names. In most of them `request.ino` is the parent directory.
import { codeOf, ERRNO, FsError } from '../../base/errno.js';
import { tryWithin } from '../../base/timing.js';
import { ACCESS, NONE } from '../../policy/leases/protocol.js';
import { RENAME_EXCHANGE } from '../../wire/calls/metadata.js';
import { isDirectory, isRegular, isSymlink, S_IFDIR, S_IFLNK } from '../../wire/model/inode.js';
import type { Found } from '../core/cache/metadata.js';
import type { NewInode } from '../core/names.js';
import type { Context, Handler } from './context.js';
import { kernelTimeoutMs, type Dentry } from './nodes.js';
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
import { entryOut, missingEntryOut } from './protocol/encode.js';
import type { FuseRequest } from './request.js';

/**
 * How long a lookup waits for the kernel to drop a name. The caller may itself hold the directory lock that the kernel
 * needs for that. In that case the call fails and releases the lock, and the lookups of its retry wait again.
 */
const INVALIDATE_NAME_TIMEOUT_MS = 500;

/**
 * Returns the timeouts for the kernel's cache. Only the names of files and directories are cached, because a replaced
 * name that a recall could not drop is noticed only when it is used. The kernel follows a symbolic link, and opens a
 * FIFO or a socket, without sending us a request. Names found during a retry are not cached either (see retries.ts).
 */
export function forKernel(request: FuseRequest, { retries }: Context, { attr, validMs, nameValidMs }: Found): Found {
  const cachesName = (isRegular(attr) || isDirectory(attr)) && !retries.mayBeRetry(request);
  return { attr, validMs: kernelTimeoutMs(validMs), nameValidMs: cachesName ? kernelTimeoutMs(nameValidMs) : 0 };
}

/** `found` must be from this turn of the event loop, so that no recall has come in since. */
function replyWithEntry(request: FuseRequest, context: Context, name: string, found: Found): void {
  const cached = forKernel(request, context, found);
  if (request.reply(entryOut(cached, cached.nameValidMs)))
    context.nodes.recordEntry(found.attr, cached.nameValidMs, { parent: request.ino, name });
}

function replyMissing(request: FuseRequest, { client: { cache }, missingNames }: Context, name: string): void {
  const validMs = cache.entry(request.ino, name) === null ? cache.namesValidMs(request.ino) : 0;
  const timeoutMs = missingNames.record(request.ino, name, validMs);
  if (timeoutMs > 0) request.reply(missingEntryOut(timeoutMs));
  else request.fail(ERRNO.ENOENT);
}

/**
 * Looks a name up and remembers the result, so that the rest of the retried call succeeds even if the name is replaced.
 */
async function lookUpForRetry(
  request: FuseRequest,
  { client, retries }: Context,
  name: string,
): Promise<Found | undefined> {
  for (;;) {
    const found = await client.names.lookup(request.ino, name, request);
    try {
      const target =
        found && isSymlink(found.attr) ? await client.namespace.readlink(found.attr.ino, request) : undefined;
      retries.record(request, { ino: found?.attr.ino, found, target });
      return found && client.cache.foundFor(found.attr);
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
  if (request.reply(entryOut({ attr: found.attr, validMs: 0 }, timeoutMs)))
    nodes.recordEntry(found.attr, timeoutMs, undefined);
}

async function dropOldName({ pid }: FuseRequest, { device, nameDrops }: Context, old: Dentry): Promise<void> {
  // The start of the notifier process must not use up the wait.
  await device.notifierReady();
  const dropped = device.invalidateName(old.parent, old.name).then(() => {
    if (nameDrops.get(pid) === dropped) nameDrops.delete(pid);
  });
  nameDrops.set(pid, dropped);
  await tryWithin(INVALIDATE_NAME_TIMEOUT_MS, dropped);
}

function replyToLookup(
  request: FuseRequest,
  context: Context,
  name: string,
  found: Found | null | undefined,
): Promise<void> | void {
  if (!found) return replyMissing(request, context, name);
  const old = context.nodes.get(found.attr.ino)?.dentry;
  if (!old || old.parent === request.ino) return replyWithEntry(request, context, name, found);
  // The kernel has this directory under another parent, so another client has renamed it. Drop the old name, because a
  // kernel that is in the middle of a rename of its own cannot relocate the directory, and would fail with ESTALE.
  return dropOldName(request, context, old).then(() =>
    replyWithEntry(request, context, name, { attr: found.attr, validMs: 0, nameValidMs: 0 }),
  );
}

function lookUp(request: FuseRequest, context: Context, name: string): Promise<void> | void {
  const { client, retries } = context;
  if (name === '.' || name === '..') return lookUpDots(request, context, name);
  const isRetry = retries.mayBeRetry(request);
  const cached = isRetry ? undefined : client.cache.lookup(request.ino, name);
  if (cached !== undefined) return replyToLookup(request, context, name, cached);
  const finding = isRetry ? lookUpForRetry(request, context, name) : client.names.lookup(request.ino, name, request);
  return finding.then((found) => replyToLookup(request, context, name, found));
}

export const lookup: Handler = (request, context) => {
  const name = nameIn(request);
  const dropping = context.nameDrops.get(request.pid);
  if (!dropping) return lookUp(request, context, name);
  return tryWithin(INVALIDATE_NAME_TIMEOUT_MS, dropping).then(() => lookUp(request, context, name));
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
  const created = await context.client.names.make(ino, name, { ...inode, uid, gid }, request);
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
  const linked = await context.client.names.link(oldnodeid, request.ino, name, request);
  // The kernel would take these attributes even after a recall that overtakes this reply.
  replyWithEntry(request, context, name, { ...linked, validMs: 0 });
};

async function removeName(
  request: FuseRequest,
  context: Context,
  { directory }: { directory: boolean },
): Promise<void> {
  const removed = await context.client.names.remove(request.ino, nameIn(request), directory, request);
  context.nodes.recordNameChange(removed);
}

export const unlink: Handler = (request, context) => removeName(request, context, { directory: false });

export const rmdir: Handler = (request, context) => removeName(request, context, { directory: true });

async function renameName(request: FuseRequest, { client, nodes }: Context, args: RenameIn): Promise<void> {
  const { newdir, flags, oldName, newName } = args;
  const olddir = request.ino;
  const [renamed, other] = await client.names.rename(
    { ino: olddir, name: oldName, toIno: newdir, toName: newName, flags },
    request,
  );
  if (renamed) nodes.recordNameChange(renamed, { parent: newdir, name: newName });
  // `other` is the inode that had the new name. If there was none, it is the parent, whose own name has not changed.
  if (other && other.ino !== olddir)
    nodes.recordNameChange(other, flags === RENAME_EXCHANGE ? { parent: olddir, name: oldName } : undefined);
  // A rename between servers recalls our own leases too, but the kernel keeps the name and its timeout.
  for (const { ino } of [renamed, other].filter((attr) => attr !== undefined)) {
    if (
      ino !== olddir &&
      client.cache.validMs(ino, ACCESS, Infinity) === 0 &&
      (ino === renamed?.ino || flags === RENAME_EXCHANGE)
    )
      void client.invalidate?.(ino, NONE);
  }
}

export const rename: Handler = (request, context) => renameName(request, context, renameIn(request));

export const rename2: Handler = (request, context) => renameName(request, context, rename2In(request));
