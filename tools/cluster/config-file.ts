// Writes cluster.json. wire/config.ts defines and reads it.

import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { syncDirectory } from '../../base/sync.js';
import { clusterConfig, CONFIG_FILE, readConfig, type ClusterConfig } from '../../wire/config.js';
import { whileLocked } from './lock.js';

/** Replaces cluster.json atomically and durably. If the store's URL may hold a password, only the owner can read it. */
export async function writeConfig(dir: string, config: ClusterConfig): Promise<void> {
  const path = join(dir, CONFIG_FILE);
  const mode = /:\/\/.*(@|password)/.test(config.store) ? 0o600 : 0o644;
  writeFileSync(`${path}.new`, `${JSON.stringify(clusterConfig.parse(config), null, 2)}\n`, { flush: true, mode });
  renameSync(`${path}.new`, path);
  await syncDirectory(dir);
}

/**
 * Lets `edit` change cluster.json under a lock, so that concurrent commands lose no change. Returns what `edit`
 * returns.
 */
export function editConfig<T>(dir: string, edit: (config: ClusterConfig) => T | Promise<T>): Promise<T> {
  mkdirSync(join(dir, 'run'), { recursive: true });
  return whileLocked(join(dir, 'run', '_config.lock'), 'file', async () => {
    const config = readConfig(dir);
    const result = await edit(config);
    await writeConfig(dir, config);
    return result;
  });
}

/** Returns the first of the ids `prefix0`, `prefix1`, … that is not in `taken`. */
export function nextFreeId(prefix: string, taken: readonly { id: string }[]): string {
  let number = 0;
  while (taken.some(({ id }) => id === `${prefix}${number}`)) number++;
  return `${prefix}${number}`;
}
