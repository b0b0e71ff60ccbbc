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
/** An estimate of an entry's encoded size, without its label. */
const ENTRY_BYTES = 100;
/** The unit of `st_blocks`. */
const STAT_BLOCK_BYTES = 512;
const OPENED_PER_TURN = 32;

/** Returns undefined if `file` is not the name of an object. */
export function parseObjectName(file: string): ObjectName | undefined {
  const [, ino, object] = /^(\d{1,16})\.(\d{1,16})$/.exec(file) ?? [];
  return ino === undefined ? undefined : { ino: Number(ino), object: Number(object) };
}

export function headerOf(object: ObjectFile): ObjectHeader {
  const { version, powerLossCount, trimSeq, truncatedSeq, fileEnd, fence, flags } = object.header;
  const { allocatedBytes, written } = object;
  const incomplete = (flags & INCOMPLETE) !== 0;
  const suspect = (flags & SUSPECT) !== 0;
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
  const names: (ObjectName & { file: string })[] = [];
  for (const file of files) {
    const name = parseObjectName(file);
    if (name) names.push({ ...name, file });
  }
  return names;
}

/** Lists one page of a bucket, in the order of the files' names. */
export async function listObjects(
  directory: DataDirectory,
  { bucket, after, limit }: Args<DataCalls, 'objects'>,
): Promise<Result<DataCalls, 'objects'>> {
  const path = directory.bucketPath(bucket);
  const objects: Result<DataCalls, 'objects'> = [];
  for (const name of await namesAfter(path, after)) {
    const status = await stat(`${path}/${name.file}`).catch(() => {
      // The object may have been deleted since it was listed.
      return undefined;
    });
    if (!status) continue;
    const times = {
      changedMs: Math.floor(status.ctimeMs),
      usedMs: Math.floor(Math.max(status.atimeMs, status.mtimeMs)),
    };
    objects.push({ ...name, allocatedBytes: status.blocks * STAT_BLOCK_BYTES, ...times });
    if (objects.length === limit) break;
  }
  return objects;
}

/** Lists one page of a bucket, with each object's header and label. */
export async function inventory(
  directory: DataDirectory,
  objects: Objects,
  { bucket, after, limit }: Args<DataCalls, 'inventory'>,
): Promise<Result<DataCalls, 'inventory'>> {
  const found: Result<DataCalls, 'inventory'>['objects'] = [];
  let bytes = 0;
  const names = await namesAfter(directory.bucketPath(bucket), after);
  for (const [index, { file, ...name }] of names.entries()) {
    if (index % OPENED_PER_TURN === 0) await new Promise(setImmediate);
    try {
      const entry = await objects.use(
        name,
        'existing',
        (object) => object && { ...name, header: headerOf(object), label: object.label },
      );
      if (entry) found.push(entry);
      bytes += ENTRY_BYTES + (entry?.label?.length ?? 0);
    } catch (error) {
      // An object with a damaged header has nothing to report, and is left out.
      if (codeOf(error) !== 'EUCLEAN') throw error;
    }
    if (found.length === limit || bytes > MAX_PAGE_BYTES) return { objects: found, next: file };
  }
  return { objects: found, next: null };
}
