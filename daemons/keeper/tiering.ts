// Tiering, from section 3.6 of the PADP paper: when an SSD is nearly full, its coldest data is migrated to HDDs.
import type { Client } from '../../client-fuse/core/client.js';
import { migrate, type Planner } from '../../client-fuse/core/migration/migrate.js';
import { objectsOn, type ListedObject } from '../../client-fuse/core/scan.js';
import { planMigrationOffServers, type MigrationTarget } from '../../policy/layout/migration.js';
import { MIN_FREE_BYTES } from '../../policy/padp/devices.js';
import { firstObjectId } from '../../policy/servers.js';
import type { DataServer, View } from '../../wire/model/view.js';

/** Tiering starts when less than this fraction of an SSD is free. */
const START_FREE_FRACTION = 0.1;
/** Tiering stops when this fraction is free. */
const STOP_FREE_FRACTION = 0.25;
/** An object that was used more recently than this is not cold, however full the SSD is. */
const COLD_MS = 10_000;
const MAX_CANDIDATES = 10_000;

export function isFullSsd({ class: kind, alive, duty, freeBytes, totalBytes }: DataServer): boolean {
  return kind === 'ssd' && alive && duty === 'active' && freeBytes < START_FREE_FRACTION * totalBytes;
}

/** Returns the HDDs that can take data from `ssd`. One that shares its file system would free nothing. */
function targetsFor(ssd: DataServer, view: View): MigrationTarget[] {
  const servers = view.dataServers
    .filter(({ alive, duty, freeBytes }) => alive && duty === 'active' && freeBytes >= MIN_FREE_BYTES)
    .filter((server) => server.class === 'hdd' && server.volume !== ssd.volume);
  return servers.map(({ id, machine, freeBytes }) => ({ id, host: machine, freeBytes }));
}

/** Returns a server's cold objects, starting with the one that was used longest ago. */
async function coldestObjectsOn(client: Client, server: string): Promise<ListedObject[]> {
  const keepColdest = (objects: ListedObject[]): ListedObject[] =>
    objects.sort((a, b) => a.usedMs - b.usedMs).slice(0, MAX_CANDIDATES);
  let objects: ListedObject[] = [];
  for await (const object of objectsOn(client, server)) {
    if (Date.now() - object.usedMs <= COLD_MS) continue;
    objects.push(object);
    // This bounds the memory, however many objects the server has.
    if (objects.length > 2 * MAX_CANDIDATES) objects = keepColdest(objects);
  }
  return keepColdest(objects);
}

/** Migrates the coldest files off `ssd` until it has enough free space, and returns the number of files migrated. */
export async function migrateOffFullSsd(client: Client, ssd: DataServer, signal: AbortSignal): Promise<number> {
  const targets = (): MigrationTarget[] => targetsFor(ssd, client.session.link.view);
  if (targets().length === 0) return 0;
  const { freeBytes, totalBytes } = await client.servers.call(ssd.id, 'space', null);
  let bytesToFree = STOP_FREE_FRACTION * totalBytes - freeBytes;
  let files = 0;
  for (const { ino, object, allocatedBytes } of await coldestObjectsOn(client, ssd.id)) {
    if (bytesToFree <= 0 || signal.aborted) break;
    const plan: Planner = ({ layout, move }) => {
      // The file is skipped if it is already being migrated, or no longer uses the object.
      if (move || !layout.objects.some(({ id }) => id === object)) return undefined;
      const planned = planMigrationOffServers(layout, 0, new Set([ssd.id]), targets(), firstObjectId(Math.random()));
      return planned && { ...planned, reason: `moved off ${ssd.id}, which was full, as cold data` };
    };
    const migrated = await client.files
      .withPlaced(ino, (file) => migrate(file, { signal }, plan))
      .catch(() => {
        // The file may have been deleted, or another client may be migrating it. The next coldest takes its place.
        return false;
      });
    if (!migrated) continue;
    bytesToFree -= allocatedBytes;
    files++;
  }
  return files;
}
