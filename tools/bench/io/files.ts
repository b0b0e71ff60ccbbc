import { lstat, open, stat, unlink } from 'node:fs/promises';
import { dirname } from 'node:path';
import { looksLikePattern, RECOGNITION_BYTES } from '../pattern.js';
import { requireDirectory, undefinedIfMissing } from '../run.js';
import { fileOf, type IoSettings } from './options.js';

/**
 * Checks that a run can use its files, and returns those that it may delete. IOR deletes whatever has the test file's
 * name. We delete only a file that is new, empty or left by an earlier run, and with -E only one that is new.
 */
export async function checkTestFiles(settings: IoSettings): Promise<string[]> {
  await requireDirectory(dirname(settings.file));
  const fileCount = settings.filePerProcess ? settings.processes : 1;
  const deletable: string[] = [];
  for (let rank = 0; rank < fileCount; rank++) {
    const path = fileOf(settings, rank);
    if (await checkTestFile(settings, path)) deletable.push(path);
  }
  return deletable;
}

/** Throws if the run cannot use the file. Otherwise returns whether the run may delete it. */
async function checkTestFile(settings: IoSettings, path: string): Promise<boolean> {
  const entry = await lstat(path).catch(undefinedIfMissing);
  if (!entry && settings.write) return true;
  const file = await stat(path).catch(undefinedIfMissing);
  if (!file) throw new Error(`${path} does not exist; write it first with -w -k`);
  if (!file.isFile()) throw new Error(`${path} is not a regular file; give -o the name of a file`);
  const neededBytes = settings.blockBytes * settings.segments * (settings.filePerProcess ? 1 : settings.processes);
  if (!settings.write && file.size < neededBytes) {
    throw new Error(`${path} ends at offset ${file.size}, and -N, -b and -s ask for ${neededBytes} bytes; lower them`);
  }
  if (settings.useExisting) return false;
  // A symbolic link is never deleted, whatever it points to.
  const isPlainFile = entry !== undefined && entry.isFile();
  if (isPlainFile && (file.size === 0 || looksLikePattern(await readStart(path)))) return true;
  if (!settings.write) return false;
  throw new Error(`${path} exists and does not hold a benchmark's data; name another file, or overwrite it with -E`);
}

async function readStart(path: string): Promise<Buffer> {
  const file = await open(path);
  const { buffer, bytesRead } = await file
    .read(Buffer.alloc(RECOGNITION_BYTES), 0, RECOGNITION_BYTES, 0)
    .finally(() => file.close());
  return buffer.subarray(0, bytesRead);
}

export async function removeFiles(paths: readonly string[]): Promise<void> {
  await Promise.all(paths.map((path) => unlink(path).catch(undefinedIfMissing)));
}
