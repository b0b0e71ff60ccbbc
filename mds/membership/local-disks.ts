import { resolve } from 'node:path';
import type { DiskState, DiskStatus } from '../../policy/disk-history.js';
import type { ClusterConfig } from '../../wire/config.js';
import { DiskError, readStamp } from '../../wire/disk-stamp.js';
import type { Store } from '../store/contract.js';
import { checkDiskAgainstStore } from './disks.js';
import { ViewRecord } from './view-record.js';

/** The disks of this machine, as commands read them without their servers. */

export interface LocalDisk {
  id: string;
  path: string;
  state: DiskState;
}

/** Those that can be read, and are not another's. A server of another machine counts only if its disk is here. */
export function readLocalDisks(dir: string, config: ClusterConfig): LocalDisk[] {
  return config.dataServers.flatMap(({ id, dir: own, external }) => {
    const path = resolve(dir, own);
    try {
      const state = readStamp(path, config.id, id);
      return external && typeof state === 'string' ? [] : { id, path, state };
    } catch (error) {
      if (!(error instanceof DiskError)) throw error;
      return [];
    }
  });
}

/** A disk that is being served may advance between the two readings, and is then wrongly found `outdated`. */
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

/** The id of a disk of this machine that shows the store to be outdated. */
export async function findDiskAheadOfStore(
  dir: string,
  config: ClusterConfig,
  store: Store,
): Promise<string | undefined> {
  return (await checkLocalDisks(dir, config, store)).find(({ status }) => status === 'store-outdated')?.id;
}
