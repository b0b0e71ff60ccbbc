import { ERRNO, FsError } from '../../wire/errno.js';
import { MAX_NAME_BYTES, S_IFDIR, S_IFLNK } from '../../wire/model/inode.js';
import type { NewInode } from '../core/namespace.js';
import { replyWithEntry, type Context, type Handler } from './context.js';
import type { Request } from './device.js';

export function nameAt(request: Request, at: number): string {
  const name = request.name(at);
  if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
  return name;
}

async function make(
  request: Request,
  context: Context,
  name: string,
  inode: Omit<NewInode, 'uid' | 'gid'>,
): Promise<void> {
  const { ino, uid, gid } = request;
  replyWithEntry(request, context, await context.client.namespace.make(ino, name, { ...inode, uid, gid }, request));
}

/** A missing name is not cached: another client may make it at any time, and an open must then find it. */
export const lookup: Handler = async (request, context) => {
  const found = await context.client.namespace.lookup(request.ino, nameAt(request, 0), request);
  if (found) replyWithEntry(request, context, found);
  else request.fail(ERRNO.ENOENT);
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

export const readlink: Handler = async (request, { client }) =>
  request.reply(Buffer.from(await client.namespace.readlink(request.ino, request), 'latin1'));

export const link: Handler = async (request, context) =>
  replyWithEntry(
    request,
    context,
    await context.client.namespace.link(request.u64(0), request.ino, nameAt(request, 8), request),
  );

export function remove(directory: boolean): Handler {
  return async (request, { client, nodes }) =>
    nodes.renamed(await client.namespace.remove(request.ino, nameAt(request, 0), directory, request));
}

export function rename(withFlags: boolean): Handler {
  return async (request, { client, nodes }) => {
    const namesAt = withFlags ? 16 : 8;
    const name = nameAt(request, namesAt);
    const to = { toIno: request.u64(0), toName: nameAt(request, namesAt + name.length + 1) };
    const changed = await client.namespace.rename(
      { ino: request.ino, name, ...to, flags: withFlags ? request.u32(8) : 0 },
      request,
    );
    for (const attr of changed) nodes.renamed(attr);
  };
}
