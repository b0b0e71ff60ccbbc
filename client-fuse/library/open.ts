import { constants } from 'node:fs';
import { FsError, hasCode } from '../../base/errno.js';
import { isDirectory, isRegular, isSymlink, type Attr } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import { reads, writes } from '../posix.js';
import { pathBytes } from './arguments.js';
import { resize } from './attributes.js';
import type { PathLike } from './errors.js';
import { existing, isDots, type Place, type Walk } from './walk.js';

const { R_OK, W_OK, O_CREAT, O_EXCL, O_TRUNC, O_NOFOLLOW, O_DIRECTORY } = constants;

export interface Opening {
  ino: number;
  flags: number;
  /** A directory has none. */
  handle: Handle | undefined;
}

async function create({ client, user }: Walk, { parent, name }: Place, flags: number, mode: number): Promise<Opening> {
  user.require(parent, W_OK);
  try {
    const { attr, handle } = await client.namespace.create(
      parent.ino,
      name,
      user.newInode(parent, mode),
      writes(flags),
    );
    return { ino: attr.ino, flags, handle };
  } catch (error) {
    // Another has made it first. The call is repeated, and opens that file.
    throw hasCode(error, 'EEXIST') && !(flags & O_EXCL) ? new FsError('ESTALE') : error;
  }
}

async function openExisting(walk: Walk, attr: Attr, flags: number): Promise<Opening> {
  const { ino } = attr;
  const changes = writes(flags) || (flags & O_TRUNC) !== 0;
  if (flags & O_DIRECTORY && !isDirectory(attr)) throw new FsError('ENOTDIR');
  if (isSymlink(attr)) throw new FsError('ELOOP');
  if (isDirectory(attr) && (changes || flags & O_CREAT)) throw new FsError('EISDIR');
  walk.user.require(attr, (reads(flags) ? R_OK : 0) | (changes ? W_OK : 0));
  if (isDirectory(attr)) return { ino, flags, handle: undefined };
  if (!isRegular(attr)) throw new FsError('ENXIO', 'only a kernel can open a FIFO, a socket or a device');
  const handle = await walk.client.files.open(ino, { uid: walk.user.uid, write: writes(flags), justFound: true });
  try {
    if (flags & O_TRUNC) await resize(walk, ino, 0);
    return { ino, flags, handle };
  } catch (error) {
    await handle.release();
    throw error;
  }
}

export async function open(walk: Walk, path: PathLike, flags: number, mode: number): Promise<Opening> {
  const creates = (flags & O_CREAT) !== 0;
  if (creates && flags & O_DIRECTORY) throw new FsError('EINVAL');
  const exclusive = creates && (flags & O_EXCL) !== 0;
  const follow = pathBytes(path).endsWith('/') ? !creates : !exclusive && !(flags & O_NOFOLLOW);
  const place = await walk.locate(path, follow);
  if (creates && place.endsInSlash && !isDots(place)) throw new FsError('EISDIR');
  if (exclusive && place.attr) throw new FsError('EEXIST');
  return creates && !place.attr ? create(walk, place, flags, mode) : openExisting(walk, existing(place), flags);
}
