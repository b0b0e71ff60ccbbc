import { posix } from 'node:path';
import { FsError, hasCode } from '../../base/errno.js';
import { settleAll } from '../../base/timing.js';
import type { Entry } from '../../wire/calls/metadata.js';
import type { ByteString } from '../../wire/model/basics.js';
import { isDirectory, ROOT_INO } from '../../wire/model/inode.js';
import { asBuffer, pathBytes, type Mode } from './arguments.js';
import type { Connection } from './connection.js';
import { textOf, type PathLike } from './errors.js';
import * as names from './names.js';
import { existing, isDots, type Walk } from './walk.js';

const UNLINKS_AT_ONCE = 32;

export interface RmOptions {
  recursive?: boolean;
  /** A path that does not exist is no error. */
  force?: boolean;
}

/** Unlike `path.join`, it leaves ".." alone, which may come after a symbolic link. */
export const below = (directory: ByteString, name: ByteString): ByteString =>
  directory === '' || directory.endsWith('/') ? directory + name : `${directory}/${name}`;

function unlessMissing(error: unknown): undefined {
  if (!hasCode(error, 'ENOENT')) throw error;
}

/** Returns the first directory that it had to make. */
export async function mkdirAll(
  walk: Walk,
  path: ByteString,
  mode: Mode,
  deeper = true,
): Promise<ByteString | undefined> {
  try {
    await names.mkdir(walk, asBuffer(path), mode);
    return path;
  } catch (error) {
    if (hasCode(error, 'EEXIST') && isDirectory(await walk.find(asBuffer(path)))) return undefined;
    if (!hasCode(error, 'ENOENT') || !deeper || path === '') throw error;
  }
  const first = await mkdirAll(walk, posix.dirname(path), mode);
  const last = await mkdirAll(walk, path, mode, false);
  return first ?? last;
}

function listing(connection: Connection, path: PathLike): Promise<Entry[]> {
  return connection.run({ syscall: 'scandir', path }, (walk) => names.list(walk, path));
}

/** Each entry comes with the path of its directory below `path`. Symbolic links below `path` are not followed. */
export async function listTree(
  connection: Connection,
  path: PathLike,
  recursive: boolean,
): Promise<(Entry & { within: ByteString })[]> {
  const [top, directories] = [pathBytes(path), ['']];
  const found: (Entry & { within: ByteString })[] = [];
  for (const within of directories) {
    for (const entry of await listing(connection, within ? asBuffer(below(top, within)) : path)) {
      found.push({ ...entry, within });
      if (recursive && isDirectory({ mode: entry.type })) directories.push(below(within, entry.name));
    }
  }
  return found;
}

/** What another client removes meanwhile is no error. */
async function remove(connection: Connection, bytes: ByteString, directory: boolean): Promise<void> {
  const path = asBuffer(bytes);
  const entries = directory ? ((await listing(connection, path).catch(unlessMissing)) ?? []) : [];
  const files: ByteString[] = [];
  for (const { name, type } of entries) {
    if (isDirectory({ mode: type })) await remove(connection, below(bytes, name), true);
    else files.push(below(bytes, name));
  }
  for (let at = 0; at < files.length; at += UNLINKS_AT_ONCE)
    await settleAll(files.slice(at, at + UNLINKS_AT_ONCE).map((file) => remove(connection, file, false)));
  const syscall = directory ? 'rmdir' : 'unlink';
  await connection.run({ syscall, path }, (walk) => names[syscall](walk, path)).catch(unlessMissing);
}

export async function rm(connection: Connection, path: PathLike, { recursive, force }: RmOptions): Promise<void> {
  const finding = connection.run({ syscall: 'lstat', path }, async (walk) => {
    const place = await walk.locate(path, false);
    const attr = existing(place);
    // The last step would fail, so refuse before anything is gone.
    if (recursive && isDots(place)) throw new FsError(attr.ino === ROOT_INO ? 'EBUSY' : 'EINVAL');
    return attr;
  });
  const attr = await (force ? finding.catch(unlessMissing) : finding);
  if (!attr) return;
  if (isDirectory(attr) && !recursive) {
    const error = new Error(`Path is a directory: rm returned EISDIR (is a directory) ${textOf(path)}`);
    throw Object.assign(error, { code: 'ERR_FS_EISDIR', errno: 21, syscall: 'rm', path: textOf(path) });
  }
  await remove(connection, pathBytes(path), isDirectory(attr));
}
