import { readdir, stat } from 'node:fs/promises';
import type { DataCalls } from '../../wire/calls/data.js';
import type { Args, Result } from '../../wire/calls/table.js';
import type { DataDirectory } from '../directory.js';

/** One page of a bucket, in the order of the files' names. */
export async function listObjects(
  directory: DataDirectory,
  { bucket, after, limit }: Args<DataCalls, 'objects'>,
): Promise<Result<DataCalls, 'objects'>> {
  const path = directory.bucketPath(bucket);
  const files = (await readdir(path).catch(() => [])).filter(
    (file) => file > after && /^\d{1,16}\.\d{1,16}$/.test(file),
  );
  const objects: Result<DataCalls, 'objects'> = [];
  for (const file of files.sort()) {
    const [ino = 0, object = 0] = file.split('.').map(Number);
    const status = await stat(`${path}/${file}`).catch(() => undefined);
    if (!status) continue;
    const times = {
      changedMs: Math.floor(status.ctimeMs),
      usedMs: Math.floor(Math.max(status.atimeMs, status.mtimeMs)),
    };
    if (objects.push({ ino, object, file, allocatedBytes: status.blocks * 512, ...times }) === limit) break;
  }
  return objects;
}
