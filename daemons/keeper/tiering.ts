import type { Client } from '../../client-fuse/core/client.js';
import { migrate } from '../../client-fuse/core/migration/migrate.js';
import { objectsOn, type ListedObject } from '../../client-fuse/core/scan.js';
import { planMigrationOffServers, type MigrationTarget } from '../../policy/migration.js';
import { MIN_FREE_BYTES } from '../../policy/padp/devices.js';
import { firstObjectId } from '../../policy/servers.js';
import type { DataServer, View } from '../../wire/model/view.js';

/** Shares of an SSD that are free: moving starts below the first, and ends at the second. */
const [LOW, ENOUGH] = [0.1, 0.25];
/** What was used more recently is not cold, however full the SSD is. */
const COLD_MS = 10_000;
const MAX_CANDIDATES = 10_000;

export function isFullSsd({ class: kind, alive, duty, freeBytes, totalBytes }: DataServer): boolean {
  return kind === 'ssd' && alive && duty === 'active' && freeBytes < LOW * totalBytes;
}

function targetsOf(view: View, wanted: (server: DataServer) => boolean): MigrationTarget[] {
  const servers = view.dataServers.filter(
    (server) => server.alive && server.duty === 'active' && server.freeBytes >= MIN_FREE_BYTES && wanted(server),
  );
  return servers.map(({ id, machine, freeBytes }) => ({ id, host: machine, freeBytes }));
}

async function coldestOn(client: Client, server: string): Promise<ListedObject[]> {
  const byAge = (objects: ListedObject[]): ListedObject[] =>
    objects.sort((a, b) => a.usedMs - b.usedMs).slice(0, MAX_CANDIDATES);
  let objects: ListedObject[] = [];
  for await (const object of objectsOn(client, server)) {
    if (Date.now() - object.usedMs > COLD_MS && objects.push(object) > 2 * MAX_CANDIDATES) objects = byAge(objects);
  }
  return byAge(objects);
}

/** PADP, section 3.6: moves the data that was used longest ago from a full SSD to HDDs. Returns how many files moved. */
export async function migrateOffFullSsd(client: Client, ssd: DataServer, signal: AbortSignal): Promise<number> {
  const targets = () =>
    targetsOf(client.session.link.view, (server) => server.class === 'hdd' && server.volume !== ssd.volume);
  if (targets().length === 0) return 0;
  const { freeBytes, totalBytes } = await client.servers.call(ssd.id, 'space', null);
  let [lackingBytes, files] = [ENOUGH * totalBytes - freeBytes, 0];
  for (const { ino, object, allocatedBytes } of await coldestOn(client, ssd.id)) {
    if (lackingBytes <= 0 || signal.aborted) break;
    const moving = client.files.withOpen(ino, false, ({ placed }) =>
      migrate(placed, { signal }, ({ layout, move }) => {
        const moved =
          !move &&
          layout.objects.some(({ id }) => id === object) &&
          planMigrationOffServers(layout, 0, new Set([ssd.id]), targets(), firstObjectId(Math.random()));
        return moved ? { ...moved, reason: `moved off ${ssd.id}, which was full, as cold data` } : undefined;
      }),
    );
    // One that is deleted or on the move is left for the next.
    if (!(await moving.catch(() => false))) continue;
    lackingBytes -= allocatedBytes;
    files++;
  }
  return files;
}
