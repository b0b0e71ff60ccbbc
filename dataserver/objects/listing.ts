import { readdir, stat } from 'node:fs/promises';
import { codeOf } from '../../base/errno.js';
import type { ObjectName } from '../../wire/calls/cluster.js';
import type { DataCalls, ObjectHeader } from '../../wire/calls/data.js';
import type { Args, Result } from '../../wire/calls/table.js';
import type { DataDirectory } from '../directory.js';
import { INCOMPLETE, SUSPECT } from './format.js';
import type { ObjectFile } from './object.js';
import type { Objects } from './objects.js';

/** Keeps a page of the inventory within a frame. */
const MAX_PAGE_BYTES = 1 << 20;
const ENTRY_BYTES = 100;
const OPENED_PER_TURN = 32;

/** Undefined if `file` is not the name of an object. */
export function objectNamed(file: string): ObjectName | undefined {
  const [, ino, object] = /^(\d{1,16})\.(\d{1,16})$/.exec(file) ?? [];
  return ino === undefined ? undefined : { ino: Number(ino), object: Number(object) };
}

export function headerOf(object: ObjectFile): ObjectHeader {
  const { version, powerLossCount, trimSeq, truncatedSeq, fileEnd, fence, flags } = object.header;
  const { allocatedBytes, written } = object;
  const [incomplete, suspect] = [(flags & INCOMPLETE) !== 0, (flags & SUSPECT) !== 0];
  return {
    allocatedBytes,
    written,
    version,
    powerLossCount,
    trimSeq,
    truncatedSeq,
    fileEnd,
    fence,
    incomplete,
    suspect,
  };
}

async function namesAfter(path: string, after: string): Promise<(ObjectName & { file: string })[]> {
  const files = (await readdir(path)).filter((file) => file > after).sort();
  return files.flatMap((file) => {
    const name = objectNamed(file);
    return name ? { ...name, file } : [];
  });
}

/** One page of a bucket, in the order of the files' names. */
export async function listObjects(
  directory: DataDirectory,
  { bucket, after, limit }: Args<DataCalls, 'objects'>,
): Promise<Result<DataCalls, 'objects'>> {
  const path = directory.bucketPath(bucket);
  const objects: Result<DataCalls, 'objects'> = [];
  for (const name of await namesAfter(path, after)) {
    // It may have been deleted since it was listed.
    const status = await stat(`${path}/${name.file}`).catch(() => undefined);
    if (!status) continue;
    const times = {
      changedMs: Math.floor(status.ctimeMs),
      usedMs: Math.floor(Math.max(status.atimeMs, status.mtimeMs)),
    };
    if (objects.push({ ...name, allocatedBytes: status.blocks * 512, ...times }) === limit) break;
  }
  return objects;
}

export async function inventory(
  directory: DataDirectory,
  objects: Objects,
  { bucket, after, limit }: Args<DataCalls, 'inventory'>,
): Promise<Result<DataCalls, 'inventory'>> {
  const found: Result<DataCalls, 'inventory'>['objects'] = [];
  let bytes = 0;
  for (const [index, { file, ...name }] of (await namesAfter(directory.bucketPath(bucket), after)).entries()) {
    if (index % OPENED_PER_TURN === 0) await new Promise(setImmediate);
    try {
      const entry = await objects.use(
        name,
        false,
        (object) => object && { ...name, header: headerOf(object), label: object.label },
      );
      if (entry) found.push(entry);
      bytes += ENTRY_BYTES + (entry?.label?.length ?? 0);
    } catch (error) {
      if (codeOf(error) !== 'EUCLEAN') throw error;
    }
    if (found.length === limit || bytes > MAX_PAGE_BYTES) return { objects: found, next: file };
  }
  return { objects: found, next: null };
}
