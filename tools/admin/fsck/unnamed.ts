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
import { LOST_AND_FOUND, lostAndFound } from './lost-and-found.js';
import type { Problem } from './problem.js';

export interface Unnamed {
  problems: Problem[];
  /** The inode numbers of the files found. */
  inos: Set<number>;
}

/**
 * Finds the files among `candidates` of which the disks have data and the store has no inode, and with `repair` makes
 * them again. Only those written before `beforeEpoch` count: any other is left over from a file that was deleted.
 */
export async function checkUnnamed(
  client: Client,
  servers: readonly string[],
  candidates: ReadonlySet<number>,
  { repair, beforeEpoch }: { repair: boolean; beforeEpoch: number },
): Promise<Unnamed> {
  const { session } = client;
  const result: Unnamed = { problems: [], inos: new Set() };
  for (const bucket of beforeEpoch > 0 ? new Set([...candidates].map((ino) => ino % OBJECT_BUCKETS)) : []) {
    for (const [ino, found] of await inventoryOf(client, servers, bucket)) {
      const label = candidates.has(ino) ? labelOfUnnamed(found) : undefined;
      if (!label || label.epoch >= beforeEpoch || (await describeInode(client, ino))) continue;
      const facts = factsOfUnnamed(label, surveyOf(session.link.view, servers, found));
      const { mode, uid, gid } = label;
      const args = { name: `#${ino}`, orphan: ino, mode, uid, gid, facts: { ...facts, mtimeNs: writtenAtNs(facts) } };
      const repaired = repair && (await session.call('recreate', { ino: await lostAndFound(client), ...args }));
      const path = `/${LOST_AND_FOUND}/#${ino}`;
      const detail = `the disks have a file of ${formatSize(facts.size)} that the store does not know${repair ? '' : `; repair names it ${path}`}`;
      result.problems.push({ kind: 'unnamed-file', path: repaired ? path : null, detail, repaired });
      result.inos.add(ino);
    }
  }
  return result;
}
