import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { isDirectory } from '../../wire/model/inode.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { integer } from './arguments.js';
import { chmod, resize } from './attributes.js';
import type { PathLike } from './errors.js';
import { open, type Opening } from './open.js';
import { Transfers } from './transfers.js';
import type { Walk } from './walk.js';

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, COPYFILE_EXCL, COPYFILE_FICLONE_FORCE } = constants;

async function copyContents(walk: Walk, source: Opening, target: Opening): Promise<void> {
  const [from, to] = [new Transfers(walk, source), new Transfers(walk, target)];
  const buffer = Buffer.allocUnsafe(Math.min(REQUEST_BYTES, from.leftBytes + 1));
  for (let bytes; (bytes = await from.read(buffer, undefined)) > 0;)
    await to.write(buffer.subarray(0, bytes), undefined);
  await target.handle?.flush();
}

/** The copy gets the source's mode. A file that is copied onto itself stays as it is. */
export async function copyFile(walk: Walk, from: PathLike, to: PathLike, mode: number): Promise<void> {
  if (integer('mode', mode, 0, 7) & COPYFILE_FICLONE_FORCE) throw new FsError('EOPNOTSUPP');
  const { namespace } = walk.client;
  const source = await open(walk, from, O_RDONLY, 0);
  let target: Opening | undefined;
  try {
    const { attr } = await namespace.getattr(source.ino);
    if (isDirectory(attr)) throw new FsError('EISDIR');
    target = await open(walk, to, O_WRONLY | O_CREAT | (mode & COPYFILE_EXCL ? O_EXCL : 0), attr.mode & 0o777);
    if (target.ino === source.ino) return;
    const old = (await namespace.getattr(target.ino)).attr;
    await chmod(walk, old, attr.mode);
    if (old.size > 0) await resize(walk, target.ino, 0);
    await copyContents(walk, source, target);
  } finally {
    await Promise.all([source.handle?.release(), target?.handle?.release()]);
  }
}
