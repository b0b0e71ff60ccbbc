import { sum } from '../../policy/numbers.js';
import { decideLayout } from '../../policy/padp/auto.js';
import { decaySummary, mergeSummaries, workloadOf } from '../../policy/padp/summary.js';
import type { attributeCalls } from '../../wire/calls/metadata.js';
import { keys } from '../keys.js';
import type { Operations } from './context.js';
import { getDirectory, updateInode } from './inodes.js';

/** The past counts half as much after this many bytes, or after as many as it has itself. */
const HALF_LIFE_BYTES = 1 << 30;

const bytesIn = ({ cells }: { cells: { bytes: number }[] }): number => sum(cells, ({ bytes }) => bytes);

export const learningOperations: Operations<typeof attributeCalls, 'learn'> = {
  learn(tx, { ino, summary }, { templates, placer }) {
    const directory = getDirectory(tx, ino);
    if (!directory.template?.auto) return null;
    const past = tx.get(keys.workload(ino));
    const kept = past && decaySummary(past, 0.5 ** (bytesIn(summary) / Math.max(HALF_LIFE_BYTES, bytesIn(past))));
    const known = kept ? mergeSummaries([kept, summary]) : summary;
    tx.put(keys.workload(ino), known);

    const current = placer.plan(templates.inherited(ino));
    const cluster = placer.cluster(current.copies);
    const { adopt, regions, reason } = decideLayout(
      directory.template.regions ?? current.regions,
      workloadOf(known),
      cluster,
    );
    if (!adopt) return directory.template.regions && directory.template;
    const template = { ...directory.template, regions: [...regions], reason: `auto: ${reason}` };
    updateInode(tx, directory, {}, { template });
    return template;
  },
};
