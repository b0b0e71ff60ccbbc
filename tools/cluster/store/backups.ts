import { resolve } from 'node:path';
import { tryWithin } from '../../../base/timing.js';
import { backupsIn, type StoredBackup } from '../../../dataserver/backups.js';
import { groupBy } from '../../../policy/numbers.js';
import { dataCalls } from '../../../wire/calls/data.js';
import { readConfig, type ClusterConfig } from '../../../wire/config.js';
import { backupTimeMs } from '../../../wire/model/disks.js';
import { presentDataServers } from '../../../wire/model/view.js';
import { toolLink } from '../../../wire/open-link.js';
import { viewWithin } from '../../monitor/ask.js';

const ANSWER_MS = 2000;

export interface ListedBackup {
  id: string;
  /** In ISO 8601. */
  time: string;
  bytes: number;
  servers: string[];
}

/** In the data directories of this machine. */
export function localBackups(dir: string, config: ClusterConfig): (StoredBackup & { server: string })[] {
  return config.dataServers.flatMap(({ id, dir: own }) => {
    try {
      return backupsIn(resolve(dir, own)).map((backup) => ({ ...backup, server: id }));
    } catch {
      // A disk that cannot be read has none to give, and the others may.
      return [];
    }
  });
}

/** Oldest first: those on this machine's disks, and, while the cluster runs, those that its servers list. */
export async function listBackups(dir: string): Promise<ListedBackup[]> {
  const found: { id: string; bytes: number; server: string }[] = localBackups(dir, readConfig(dir));
  const link = await toolLink(dir);
  try {
    const view = await viewWithin(ANSWER_MS, link);
    const asking = (view ? presentDataServers(view) : []).map(async ({ id: server, alive }) => {
      const listed = alive
        ? await tryWithin(ANSWER_MS, link.dataPeer(server).call(dataCalls, 'backups', null))
        : undefined;
      for (const backup of listed ?? []) found.push({ ...backup, server });
    });
    await Promise.all(asking);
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
