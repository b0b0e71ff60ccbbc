// The calls that work on a whole tree: recursive mkdir, readdir and rm.
import { posix } from 'node:path';
import { ERRNO, FsError, hasCode } from '../../base/errno.js';
import { settleAll } from '../../base/timing.js';
import type { Entry } from '../../wire/calls/metadata.js';
import type { ByteString } from '../../wire/model/basics.js';
import { isDirectory, ROOT_INO } from '../../wire/model/inode.js';
import { asBuffer, pathBytes, type Mode } from './arguments.js';
import type { Connection } from './connection.js';
import { textOf, type PathLike } from './errors.js';
import * as names from './names.js';
import { endsInDotsOrRoot, requireExisting, type Walk } from './walk.js';

const UNLINKS_AT_ONCE = 32;

export interface RmOptions {
  recursive?: boolean;
  /** Succeed even if the path does not exist. */
  force?: boolean;
}

/** Unlike `path.join`, this does not collapse "..", which would be wrong after a symbolic link. */
export const joinPath = (directory: ByteString, name: ByteString): ByteString =>
  directory === '' || directory.endsWith('/') ? directory + name : `${directory}/${name}`;

/** A `catch` handler for calls whose purpose is met if the file does not exist. */
function ignoreMissing(error: unknown): undefined {
  if (!hasCode(error, 'ENOENT')) throw error;
}

/** Returns the first directory that had to be created, if any. */
export async function mkdirAll(
  walk: Walk,
  path: ByteString,
  mode: Mode,
  { createParents = true } = {},
): Promise<ByteString | undefined> {
  try {
    await names.mkdir(walk, asBuffer(path), mode);
    return path;
  } catch (error) {
    if (hasCode(error, 'EEXIST') && isDirectory(await walk.find(asBuffer(path)))) return undefined;
    if (!hasCode(error, 'ENOENT') || !createParents || path === '') throw error;
  }
  const first = await mkdirAll(walk, posix.dirname(path), mode);
  const last = await mkdirAll(walk, path, mode, { createParents: false });
  return first ?? last;
}

function listDirectory(connection: Connection, path: PathLike): Promise<Entry[]> {
  return connection.run({ syscall: 'scandir', path }, (walk) => names.list(walk, path));
}

interface TreeEntry extends Entry {
  /** The path of the entry's directory, relative to the top of the tree. It is empty for the top itself. */
  subdirectory: ByteString;
}

/** Lists breadth first. Symbolic links below `path` are not followed. */
export async function listTree(
  connection: Connection,
  path: PathLike,
  { recursive }: { recursive: boolean },
): Promise<TreeEntry[]> {
  const top = pathBytes(path);
  const found: TreeEntry[] = [];
  // The loop also visits the directories that it appends.
  const directories = [''];
  for (const subdirectory of directories) {
    for (const entry of await listDirectory(connection, subdirectory ? asBuffer(joinPath(top, subdirectory)) : path)) {
      found.push({ ...entry, subdirectory });
      if (recursive && isDirectory({ mode: entry.type })) directories.push(joinPath(subdirectory, entry.name));
    }
  }
  return found;
}

/** Succeeds also if another client removes the name first. */
async function removeName(connection: Connection, syscall: 'unlink' | 'rmdir', bytes: ByteString): Promise<void> {
  const path = asBuffer(bytes);
  await connection.run({ syscall, path }, (walk) => names[syscall](walk, path)).catch(ignoreMissing);
}

async function removeTree(connection: Connection, directory: ByteString): Promise<void> {
  const entries = (await listDirectory(connection, asBuffer(directory)).catch(ignoreMissing)) ?? [];
  const files: ByteString[] = [];
  for (const { name, type } of entries) {
    if (isDirectory({ mode: type })) await removeTree(connection, joinPath(directory, name));
    else files.push(joinPath(directory, name));
  }
  for (let start = 0; start < files.length; start += UNLINKS_AT_ONCE) {
    const batch = files.slice(start, start + UNLINKS_AT_ONCE);
    await settleAll(batch.map((file) => removeName(connection, 'unlink', file)));
  }
  await removeName(connection, 'rmdir', directory);
}

export async function rm(connection: Connection, path: PathLike, { recursive, force }: RmOptions): Promise<void> {
  const finding = connection.run({ syscall: 'lstat', path }, async (walk) => {
    const resolved = await walk.resolve(path, { follow: false });
    const attr = requireExisting(resolved);
    // The final rmdir of such a path would fail, so refuse it before anything has been removed.
    if (recursive && endsInDotsOrRoot(resolved)) throw new FsError(attr.ino === ROOT_INO ? 'EBUSY' : 'EINVAL');
    return attr;
  });
  const attr = await (force ? finding.catch(ignoreMissing) : finding);
  if (!attr) return;
  if (isDirectory(attr) && !recursive) {
    const error = new Error(`Path is a directory: rm returned EISDIR (is a directory) ${textOf(path)}`);
    throw Object.assign(error, { code: 'ERR_FS_EISDIR', errno: ERRNO.EISDIR, syscall: 'rm', path: textOf(path) });
  }
  if (isDirectory(attr)) await removeTree(connection, pathBytes(path));
  else await removeName(connection, 'unlink', pathBytes(path));
}
