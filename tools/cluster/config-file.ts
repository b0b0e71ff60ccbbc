import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { syncDirectory } from '../../base/sync.js';
import { clusterConfig, CONFIG_FILE, readConfig, type ClusterConfig } from '../../wire/config.js';
import { whileLocked } from './lock.js';

/** Survives a power cut, whole or not at all. A store's URL with a password keeps the file from other users. */
export async function writeConfig(dir: string, config: ClusterConfig): Promise<void> {
  const path = join(dir, CONFIG_FILE);
  const mode = /:\/\/.*(@|password)/.test(config.store) ? 0o600 : 0o644;
  writeFileSync(`${path}.new`, `${JSON.stringify(clusterConfig.parse(config), null, 2)}\n`, { flush: true, mode });
  renameSync(`${path}.new`, path);
  await syncDirectory(dir);
}

/** Commands take turns, so that none undoes the change of another. Returns what `edit` does. */
export function editConfig<T>(dir: string, edit: (config: ClusterConfig) => T | Promise<T>): Promise<T> {
  mkdirSync(join(dir, 'run'), { recursive: true });
  return whileLocked(join(dir, 'run', '_config.lock'), 'file', async () => {
    const config = readConfig(dir);
    const result = await edit(config);
    await writeConfig(dir, config);
    return result;
  });
}

/** The first of `prefix0`, `prefix1`, … that none of `taken` has. */
export function nextFreeId(prefix: string, taken: readonly { id: string }[]): string {
  let number = 0;
  while (taken.some(({ id }) => id === `${prefix}${number}`)) number++;
  return `${prefix}${number}`;
}
