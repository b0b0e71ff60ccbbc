import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { required } from '../../policy/assert.js';
import { isDirectory } from '../../wire/model/inode.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { checkInteger } from './arguments.js';
import { chmod, truncate } from './attributes.js';
import type { PathLike } from './errors.js';
import { open, type OpenedInode } from './open.js';
import { Transfers } from './transfers.js';
import type { Walk } from './walk.js';

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, COPYFILE_EXCL, COPYFILE_FICLONE, COPYFILE_FICLONE_FORCE } = constants;

const ALL_COPYFILE_FLAGS = COPYFILE_EXCL | COPYFILE_FICLONE | COPYFILE_FICLONE_FORCE;

async function copyContents(walk: Walk, source: OpenedInode, target: OpenedInode): Promise<void> {
  const from = new Transfers(walk, source);
  const to = new Transfers(walk, target);
  // The extra byte keeps the buffer from being empty, in case the source is empty now and then grows.
  const buffer = Buffer.allocUnsafe(Math.min(REQUEST_BYTES, from.remainingBytes + 1));
  for (;;) {
    const bytesRead = await from.read(buffer);
    if (bytesRead === 0) break;
    await to.write(buffer.subarray(0, bytesRead));
  }
  await required(target.handle, "the handle of a copy's target").flush();
}

/** The copy gets the source's mode. A file that is copied onto itself stays as it is. */
export async function copyFile(walk: Walk, from: PathLike, to: PathLike, mode: number): Promise<void> {
  if (checkInteger('mode', mode, 0, ALL_COPYFILE_FLAGS) & COPYFILE_FICLONE_FORCE) throw new FsError('EOPNOTSUPP');
  const { namespace } = walk.client;
  const source = await open(walk, from, O_RDONLY, /* mode */ 0);
  let target: OpenedInode | undefined;
  try {
    const { attr } = await namespace.getattr(source.ino);
    if (isDirectory(attr)) throw new FsError('EISDIR');
    const flags = O_WRONLY | O_CREAT | (mode & COPYFILE_EXCL ? O_EXCL : 0);
    target = await open(walk, to, flags, attr.mode & 0o777, { closesSoon: true });
    if (target.ino === source.ino) return;
    const old = (await namespace.getattr(target.ino)).attr;
    await chmod(walk, old, attr.mode);
    if (old.size > 0) await truncate(walk, target.ino, 0);
    await copyContents(walk, source, target);
  } finally {
    await Promise.all([source.handle?.release(), target?.handle?.release()]);
  }
}
