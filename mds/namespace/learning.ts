// A directory with an --auto layout collects summaries of its files' requests, and lets PADP choose a layout for them.
import { sum } from '../../policy/numbers.js';
import { decideLayout } from '../../policy/padp/auto.js';
import { decaySummary, mergeSummaries, workloadOf } from '../../policy/padp/summary.js';
import type { attributeCalls } from '../../wire/calls/metadata.js';
import { keys } from '../keys.js';
import type { Operations } from './context.js';
import { getDirectory, updateInode } from './inodes.js';

/**
 * The stored workload loses half its weight after this many new bytes, or after as many as it holds if that is more.
 */
const HALF_LIFE_BYTES = 1 << 30;

const bytesIn = ({ cells }: { cells: { bytes: number }[] }): number => sum(cells, ({ bytes }) => bytes);

export const learningOperations: Operations<typeof attributeCalls, 'learn'> = {
  learn(tx, { ino, summary }, { templates, placer }) {
    const directory = getDirectory(tx, ino);
    if (!directory.template?.auto) return null;
    const past = tx.get(keys.workload(ino));
    const decayed = past && decaySummary(past, 0.5 ** (bytesIn(summary) / Math.max(HALF_LIFE_BYTES, bytesIn(past))));
    const merged = decayed ? mergeSummaries([decayed, summary]) : summary;
    tx.put(keys.workload(ino), merged);

    const current = placer.plan(templates.inherited(ino));
    const cluster = placer.cluster(current.copies);
    const { adopt, regions, reason } = decideLayout(
      directory.template.regions ?? current.regions,
      workloadOf(merged),
      cluster,
    );
    if (!adopt) return directory.template.regions ? directory.template : null;
    const template = { ...directory.template, regions: [...regions], reason: `auto: ${reason}` };
    updateInode(tx, directory, {}, { template });
    return template;
  },
};
