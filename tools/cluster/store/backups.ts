import { resolve } from 'node:path';
import { tryWithin } from '../../../base/timing.js';
import { backupsIn, type StoredBackup } from '../../../dataserver/backups.js';
import { groupBy } from '../../../policy/numbers.js';
import { dataCalls } from '../../../wire/calls/data.js';
import { readConfig, type ClusterConfig } from '../../../wire/config.js';
import { backupTimeMs } from '../../../wire/model/disks.js';
import { presentDataServers } from '../../../wire/model/view.js';
import { toolLink } from '../../../wire/open-link.js';
import { tryFetchView } from '../../monitor/query.js';

const REPLY_TIMEOUT_MS = 2000;

export interface ListedBackup {
  id: string;
  /** When the backup was made, in ISO 8601. */
  time: string;
  bytes: number;
  servers: string[];
}

/** Lists the backups in the data directories of this machine. */
export function localBackups(dir: string, config: ClusterConfig): (StoredBackup & { server: string })[] {
  return config.dataServers.flatMap(({ id, dir: dataDir }) => {
    try {
      return backupsIn(resolve(dir, dataDir)).map((backup) => ({ ...backup, server: id }));
    } catch {
      // Skip a disk that cannot be read. The other disks may still have backups.
      return [];
    }
  });
}

/** Lists the backups on this machine's disks and, if the cluster is running, those on all its servers, oldest first. */
export async function listBackups(dir: string): Promise<ListedBackup[]> {
  const found: { id: string; bytes: number; server: string }[] = localBackups(dir, readConfig(dir));
  const link = await toolLink(dir);
  try {
    const view = await tryFetchView(REPLY_TIMEOUT_MS, link);
    const liveServers = view ? presentDataServers(view).filter(({ alive }) => alive) : [];
    const queries = liveServers.map(async ({ id: server }) => {
      const listed = await tryWithin(REPLY_TIMEOUT_MS, link.dataPeer(server).call(dataCalls, 'backups', null));
      for (const backup of listed ?? []) found.push({ ...backup, server });
    });
    await Promise.all(queries);
  } finally {
    link.close();
  }
  const backups = [...groupBy(found, ({ id }) => id)].map(([id, copies]) => ({
    id,
    time: new Date(backupTimeMs(id)).toISOString(),
    bytes: Math.max(...copies.map(({ bytes }) => bytes)),
    servers: [...new Set(copies.map(({ server }) => server))].sort(),
  }));
  return backups.sort((a, b) => (a.id < b.id ? -1 : 1));
}
