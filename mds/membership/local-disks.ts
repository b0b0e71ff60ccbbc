// Reads the stamps of this machine's disks directly, for code that runs while their data servers may be down.
import { resolve } from 'node:path';
import type { DiskState, DiskStatus } from '../../policy/disk-history.js';
import type { ClusterConfig } from '../../wire/config.js';
import { DiskError, readStamp } from '../../wire/disk-stamp.js';
import type { Store } from '../store/contract.js';
import { checkDiskAgainstStore } from './disks.js';
import { ViewRecord } from './view-record.js';

export interface LocalDisk {
  id: string;
  path: string;
  state: DiskState;
}

/**
 * Returns the disks that can be read and belong to their configured server. An external server, which runs on another
 * machine, counts only if its stamped disk is found here.
 */
export function readLocalDisks(dir: string, config: ClusterConfig): LocalDisk[] {
  const disks: LocalDisk[] = [];
  for (const { id, dir: diskDir, external } of config.dataServers) {
    const path = resolve(dir, diskDir);
    try {
      const state = readStamp(path, config.id, id);
      const hasStamp = typeof state !== 'string';
      if (hasStamp || !external) disks.push({ id, path, state });
    } catch (error) {
      // Such a disk says nothing about the store, and its own server reports the problem when it starts.
      if (!(error instanceof DiskError)) throw error;
    }
  }
  return disks;
}

/** A disk in use may advance between the reading of its stamp and of the store, and then wrongly appears `outdated`. */
export async function checkLocalDisks(
  dir: string,
  config: ClusterConfig,
  store: Store,
): Promise<{ id: string; status: DiskStatus }[]> {
  const disks = readLocalDisks(dir, config);
  const { current } = await ViewRecord.open(store);
  return Promise.all(
    disks.map(async ({ id, state }) => ({
      id,
      status: (await checkDiskAgainstStore(store, current, id, state)).status,
    })),
  );
}

/** Returns the id of a disk of this machine that shows the store to be outdated, if there is one. */
export async function findDiskAheadOfStore(
  dir: string,
  config: ClusterConfig,
  store: Store,
): Promise<string | undefined> {
  return (await checkLocalDisks(dir, config, store)).find(({ status }) => status === 'store-outdated')?.id;
}
