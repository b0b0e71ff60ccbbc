// Reads the headers and labels of the objects on the disks. After a restore the namespace is older than the disks, and
// these show where each file's data is now.
import { settleAll } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import {
  newestLabel,
  reconcileFile,
  type FileFacts,
  type FoundObject,
  type Survey,
} from '../../policy/layout/restore.js';
import { groupBy, largest } from '../../policy/numbers.js';
import type { DataCalls } from '../../wire/calls/data.js';
import type { Result } from '../../wire/calls/table.js';
import { decodeLabel, type Label } from '../../wire/model/label.js';
import { findDataServer, type View } from '../../wire/model/view.js';

const PAGE_SIZE = 5000;
const NS_PER_MS = 1_000_000n;

export interface InventoryObject extends FoundObject {
  ino: number;
  label: Label | undefined;
}

async function inventoryOn({ servers }: Client, server: string, bucket: number): Promise<InventoryObject[]> {
  const found: InventoryObject[] = [];
  for (let after: string | null = ''; after !== null;) {
    const page: Result<DataCalls, 'inventory'> = await servers.call(server, 'inventory', {
      bucket,
      after,
      limit: PAGE_SIZE,
    });
    for (const { ino, object, header, label } of page.objects)
      found.push({ ino, id: object, server, ...header, label: label ? decodeLabel(label) : undefined });
    after = page.next;
  }
  return found;
}

/** Returns the objects of one bucket on all the `servers`, by inode number. */
export async function inventoryOf(
  client: Client,
  servers: readonly string[],
  bucket: number,
): Promise<Map<number, InventoryObject[]>> {
  const lists = await settleAll(servers.map((server) => inventoryOn(client, server, bucket)));
  return groupBy(lists.flat(), ({ ino }) => ino);
}

/**
 * Describes a search of `servers` for one file's objects. A disk that has been replaced since the restore does not
 * count as searched, because an object that is absent from it may have been on the old disk.
 */
export function surveyOf(view: View, servers: readonly string[], found: readonly InventoryObject[]): Survey {
  const searched = servers.filter((id) => (findDataServer(view, id)?.emptiedAtMs ?? 0) <= view.restoredEpoch);
  return { epoch: view.clusterEpoch, backupEpoch: view.backupEpoch, found, searched: new Set(searched) };
}

/** Versions come from the writers' clocks, so the highest is about when the file was last written. */
export function writtenAtNs({ layout }: Pick<FileFacts, 'layout'>): bigint {
  return BigInt(largest(layout.objects, ({ version }) => version)) * NS_PER_MS;
}

/** Returns the label from which a file without an inode can be recreated, or undefined if its objects hold no data. */
export function labelOfUnnamed(found: readonly InventoryObject[]): Label | undefined {
  const label = newestLabel(found);
  const used = new Set(label?.layout.objects.map(({ id }) => id));
  return found.some(({ id, written }) => written && used.has(id)) ? label : undefined;
}

/** Works out the size and layout of a file without an inode from its label and its objects. */
export function factsOfUnnamed({ layout, generation }: Label, survey: Survey): FileFacts {
  return reconcileFile({ size: 0, generation, layout, trimSeq: 0, trimTo: null }, survey);
}
