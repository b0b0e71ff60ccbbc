// Finds unnamed files: the disks have their data, but the store has no inode for them. A restore leaves such a file
// behind if it was created after the backup.
import type { Client } from '../../../client-fuse/core/client.js';
import { describeInode } from '../../../client-fuse/core/scan.js';
import {
  factsOfUnnamed,
  inventoryOf,
  labelOfUnnamed,
  surveyOf,
  writtenAtNs,
} from '../../../daemons/keeper/inventory.js';
import { OBJECT_BUCKETS } from '../../../wire/calls/data.js';
import { formatSize } from '../../cli/units.js';
import { ensureLostAndFound, LOST_AND_FOUND } from '../../../daemons/keeper/lost-and-found.js';
import type { Problem } from './problem.js';

export interface UnnamedFiles {
  problems: Problem[];
  /** The inode numbers of the files found. */
  inos: Set<number>;
}

/**
 * Finds the unnamed files among the inode numbers in `candidates`, and with `repair` recreates them in /lost+found.
 * Only data that was written before `beforeEpoch` counts, because any later data is left over from a deleted file.
 */
export async function checkUnnamed(
  client: Client,
  servers: readonly string[],
  candidates: ReadonlySet<number>,
  { repair, beforeEpoch }: { repair: boolean; beforeEpoch: number },
): Promise<UnnamedFiles> {
  const { session } = client;
  const result: UnnamedFiles = { problems: [], inos: new Set() };
  // The epoch is 0 if the store has never been restored.
  if (beforeEpoch === 0) return result;
  const buckets = new Set([...candidates].map((ino) => ino % OBJECT_BUCKETS));
  for (const bucket of buckets) {
    for (const [ino, found] of await inventoryOf(client, servers, bucket)) {
      const label = candidates.has(ino) ? labelOfUnnamed(found) : undefined;
      if (!label || label.epoch >= beforeEpoch || (await describeInode(client, ino))) continue;
      const facts = factsOfUnnamed(label, surveyOf(session.link.view, servers, found));
      const { mode, uid, gid } = label;
      const args = { name: `#${ino}`, orphan: ino, mode, uid, gid, facts: { ...facts, mtimeNs: writtenAtNs(facts) } };
      const repaired = repair && (await session.call('recreate', { ino: await ensureLostAndFound(client), ...args }));
      const path = `/${LOST_AND_FOUND}/#${ino}`;
      const remedy = repair ? '' : `; repair names it ${path}`;
      const detail = `the disks have a file of ${formatSize(facts.size)} that the store does not know${remedy}`;
      result.problems.push({ kind: 'unnamed-file', path: repaired ? path : null, detail, repaired });
      result.inos.add(ino);
    }
  }
  return result;
}
