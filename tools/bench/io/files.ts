import { lstat, open, stat, unlink } from 'node:fs/promises';
import { dirname } from 'node:path';
import { looksLikePattern, RECOGNISE_BYTES } from '../pattern.js';
import { requireDirectory, undefinedIfMissing } from '../run.js';
import { fileOf, type IoSettings } from './options.js';

/**
 * Checks the files of a run, and returns those that it may delete. IOR deletes whatever has the name; we delete only
 * what is new, empty or left by an earlier run, and with -E only what is new.
 */
export async function claimFiles(settings: IoSettings): Promise<string[]> {
  await requireDirectory(dirname(settings.file));
  const ours: string[] = [];
  for (let rank = 0; rank < (settings.filePerProcess ? settings.processes : 1); rank++) {
    const path = fileOf(settings, rank);
    if (await claimFile(settings, path)) ours.push(path);
  }
  return ours;
}

async function claimFile(settings: IoSettings, path: string): Promise<boolean> {
  const name = await lstat(path).catch(undefinedIfMissing);
  if (!name && settings.write) return true;
  const file = await stat(path).catch(undefinedIfMissing);
  if (!file) throw new Error(`${path} does not exist; write it first with -w -k`);
  if (!file.isFile()) throw new Error(`${path} is not a regular file; give -o the name of a file`);
  const neededBytes = settings.blockBytes * settings.segments * (settings.filePerProcess ? 1 : settings.processes);
  if (!settings.write && file.size < neededBytes) {
    throw new Error(`${path} ends at offset ${file.size}, and -N, -b and -s ask for ${neededBytes} bytes; lower them`);
  }
  if (settings.useExisting) return false;
  const ours = !!name?.isFile() && (file.size === 0 || looksLikePattern(await startOf(path)));
  if (ours || !settings.write) return ours;
  throw new Error(`${path} exists and does not hold a benchmark's data; name another file, or overwrite it with -E`);
}

async function startOf(path: string): Promise<Buffer> {
  const file = await open(path);
  const { buffer, bytesRead } = await file
    .read(Buffer.alloc(RECOGNISE_BYTES), 0, RECOGNISE_BYTES, 0)
    .finally(() => file.close());
  return buffer.subarray(0, bytesRead);
}

export async function removeFiles(paths: readonly string[]): Promise<void> {
  await Promise.all(paths.map((path) => unlink(path).catch(undefinedIfMissing)));
}
