// open(2): opens or creates a file, with the checks and the error codes of Linux.
import { constants } from 'node:fs';
import { FsError, hasCode } from '../../base/errno.js';
import { isDirectory, isRegular, isSymlink, type Attr } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import { isReadable, isWritable } from '../posix.js';
import { pathBytes } from './arguments.js';
import { truncate } from './attributes.js';
import type { PathLike } from './errors.js';
import { endsInDotsOrRoot, requireExisting, type ResolvedPath, type Walk } from './walk.js';

const { R_OK, W_OK, O_CREAT, O_EXCL, O_TRUNC, O_NOFOLLOW, O_DIRECTORY, O_DIRECT } = constants;

export interface OpenedInode {
  ino: number;
  flags: number;
  /** The core's handle of a file. A directory has none. */
  handle: Handle | undefined;
}

async function create(
  { client, user }: Walk,
  { parent, name }: ResolvedPath,
  flags: number,
  mode: number,
  closesSoon: boolean,
): Promise<OpenedInode> {
  user.requireAccess(parent, W_OK);
  const mayDelay = closesSoon && !(flags & O_EXCL);
  const options = { write: isWritable(flags), direct: (flags & O_DIRECT) !== 0, mayDelay };
  try {
    const { found, handle } = await client.names.create(parent.ino, name, user.newInode(parent, mode), options);
    return { ino: found.attr.ino, flags, handle };
  } catch (error) {
    // Someone else has created the file first. ESTALE makes `Connection.run` retry the call, which then opens that
    // file.
    throw hasCode(error, 'EEXIST') && !(flags & O_EXCL) ? new FsError('ESTALE') : error;
  }
}

async function openExisting(walk: Walk, attr: Attr, flags: number): Promise<OpenedInode> {
  const { ino } = attr;
  const modifies = isWritable(flags) || (flags & O_TRUNC) !== 0;
  if (flags & O_DIRECTORY && !isDirectory(attr)) throw new FsError('ENOTDIR');
  if (isSymlink(attr)) throw new FsError('ELOOP');
  if (isDirectory(attr) && (modifies || flags & O_CREAT)) throw new FsError('EISDIR');
  walk.user.requireAccess(attr, (isReadable(flags) ? R_OK : 0) | (modifies ? W_OK : 0));
  if (isDirectory(attr)) return { ino, flags, handle: undefined };
  if (!isRegular(attr)) throw new FsError('ENXIO', 'only a kernel can open a FIFO, a socket or a device');
  const options = { uid: walk.user.uid, write: isWritable(flags), truncates: (flags & O_TRUNC) !== 0, justFound: true };
  const handle = await walk.client.files.open(ino, options);
  try {
    if (flags & O_TRUNC) await truncate(walk, ino, 0);
    return { ino, flags, handle };
  } catch (error) {
    await handle.release();
    throw error;
  }
}

/**
 * With `closesSoon`, a new file may be committed only when it is closed. Otherwise the program gets control in between,
 * and could block the event loop until the lease has run out, with a synchronous call that waits for that very file.
 */
export async function open(
  walk: Walk,
  path: PathLike,
  flags: number,
  mode: number,
  { closesSoon = false } = {},
): Promise<OpenedInode> {
  const creates = (flags & O_CREAT) !== 0;
  if (creates && flags & O_DIRECTORY) throw new FsError('EINVAL');
  const exclusive = creates && (flags & O_EXCL) !== 0;
  const follow = pathBytes(path).endsWith('/') ? !creates : !exclusive && !(flags & O_NOFOLLOW);
  const resolved = await walk.resolve(path, { follow });
  if (creates && resolved.endsInSlash && !endsInDotsOrRoot(resolved)) throw new FsError('EISDIR');
  if (exclusive && resolved.attr) throw new FsError('EEXIST');
  return creates && !resolved.attr
    ? create(walk, resolved, flags, mode, closesSoon)
    : openExisting(walk, requireExisting(resolved), flags);
}
