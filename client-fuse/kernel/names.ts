import { codeOf, ERRNO, FsError } from '../../base/errno.js';
import { RENAME_EXCHANGE } from '../../wire/calls/metadata.js';
import { isSymlink, MAX_NAME_BYTES, S_IFDIR, S_IFLNK } from '../../wire/model/inode.js';
import type { AttrResult, NewInode } from '../core/namespace.js';
import { replyWithEntry, type Context, type Handler } from './context.js';
import type { FuseRequest } from './device.js';
import { ENTRY_BYTES, writeEntry, zeroed } from './protocol.js';

/** The caller may itself hold the lock that dropping a name needs. The name then goes before its second try. */
const DROP_NAME_MS = 500;

export function nameAt(request: FuseRequest, at: number): string {
  const name = request.name(at);
  if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
  return name;
}

async function make(
  request: FuseRequest,
  context: Context,
  name: string,
  inode: Omit<NewInode, 'uid' | 'gid'>,
): Promise<void> {
  const { ino, uid, gid } = request;
  replyWithEntry(
    request,
    context,
    name,
    await context.client.namespace.make(ino, name, { ...inode, uid, gid }, request),
  );
}

async function lookUpAgain(
  request: FuseRequest,
  { client, repeats }: Context,
  name: string,
): Promise<AttrResult | undefined> {
  for (;;) {
    const found = await client.namespace.lookup(request.ino, name, request);
    try {
      const target =
        found && isSymlink(found.attr) ? await client.namespace.readlink(found.attr.ino, request) : undefined;
      repeats.note(request, { ino: found?.attr.ino, found, target });
      return found;
    } catch (error) {
      if (codeOf(error) !== 'ESTALE') throw error;
    }
  }
}

/** The kernel asks for "." to find the inode of a file handle, and for ".." to find where a directory is. */
async function lookUpByNumber(request: FuseRequest, { client, nodes }: Context, parent: boolean): Promise<void> {
  const { namespace, files } = client;
  const found = await namespace.getattr(parent ? await namespace.parentOf(request.ino, request) : request.ino, request);
  if (found.attr.nlink === 0 && !files.get(found.attr.ino)) throw new FsError('ESTALE', 'the file has been deleted');
  if (request.reply(writeEntry(zeroed(ENTRY_BYTES), 0, found, 0))) nodes.count(found.attr, 0, undefined);
}

/** A missing name is not cached: another client may make it at any time, and an open must then find it. */
export const lookup: Handler = async (request, context) => {
  const name = nameAt(request, 0);
  if (name === '.' || name === '..') return lookUpByNumber(request, context, name === '..');
  const found = await (context.repeats.includes(request)
    ? lookUpAgain(request, context, name)
    : context.client.namespace.lookup(request.ino, name, request));
  if (!found) return request.fail(ERRNO.ENOENT);
  // Another client has moved this directory. In the middle of a rename the kernel cannot follow, and fails with ESTALE.
  const old = context.nodes.get(found.attr.ino)?.place;
  if (old && old.parent !== request.ino) await context.device.invalidateName(old.parent, old.name, DROP_NAME_MS);
  replyWithEntry(request, context, name, found);
};

export const forget: Handler = (request, { nodes }) => {
  request.answered = true;
  nodes.forget(request.ino, request.u64(0));
};

export const batchForget: Handler = (request, { nodes }) => {
  request.answered = true;
  for (let index = request.u32(0) - 1; index >= 0; index--)
    nodes.forget(request.u64(8 + 16 * index), request.u64(16 + 16 * index));
};

export const mknod: Handler = (request, context) =>
  make(request, context, nameAt(request, 16), { mode: request.u32(0), rdev: request.u32(4) });

export const mkdir: Handler = (request, context) =>
  make(request, context, nameAt(request, 8), { mode: S_IFDIR | (request.u32(0) & 0o7777) });

export const symlink: Handler = (request, context) => {
  const name = nameAt(request, 0);
  return make(request, context, name, { mode: S_IFLNK | 0o777, target: request.name(name.length + 1) });
};

export const readlink: Handler = async (request, { client, repeats }) => {
  const target = repeats.at(request)?.target ?? (await client.namespace.readlink(request.ino, request));
  request.reply(Buffer.from(target, 'latin1'));
};

export const link: Handler = async (request, context) => {
  const name = nameAt(request, 8);
  replyWithEntry(
    request,
    context,
    name,
    await context.client.namespace.link(request.u64(0), request.ino, name, request),
  );
};

export function remove(directory: boolean): Handler {
  return async (request, { client, nodes }) =>
    nodes.renamed(await client.namespace.remove(request.ino, nameAt(request, 0), directory, request));
}

export function rename(withFlags: boolean): Handler {
  return async (request, { client, nodes }) => {
    const namesAt = withFlags ? 16 : 8;
    const name = nameAt(request, namesAt);
    const to = { toIno: request.u64(0), toName: nameAt(request, namesAt + name.length + 1) };
    const flags = withFlags ? request.u32(8) : 0;
    const [moved, other] = await client.namespace.rename({ ino: request.ino, name, ...to, flags }, request);
    if (moved) nodes.renamed(moved, { parent: to.toIno, name: to.toName });
    // Without a file that was displaced, this is a parent, whose names have not changed.
    if (other && other.ino !== request.ino)
      nodes.renamed(other, flags === RENAME_EXCHANGE ? { parent: request.ino, name } : undefined);
  };
}
