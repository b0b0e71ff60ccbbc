import type { Throughput } from '../../../policy/dam/allocation.js';
import type { FairnessStatus } from '../../../wire/model/reports.js';
import { withLink } from '../../../wire/open-link.js';
import { formatTable } from '../../cli/output.js';
import { formatRate } from '../../cli/units.js';

type Status = FairnessStatus & { emulated: boolean };

export function fetchFairness(dir: string): Promise<Status> {
  return withLink(dir, async (link) => ({
    ...(await link.callDelegate('fairness', null)),
    emulated: link.view.dataServers.some(({ emulated }) => emulated),
  }));
}

export function formatFairness({ enabled, expectedUsers, capacity, users, emulated }: Status): string {
  const total = ({ hdd, ssd }: Throughput): number => hdd + ssd;
  const rows = users.map(({ uid, hitRatio, allotted, achieved }) => [
    uid,
    hitRatio.toFixed(2),
    formatRate(total(allotted)),
    formatRate(total(achieved)),
    `${Math.round((100 * total(achieved)) / total(allotted))}%`,
  ]);
  return [
    `Fair sharing is ${enabled ? 'on' : 'off'}${expectedUsers > 0 ? `, and expects ${expectedUsers} users` : ''}.`,
    `The ${emulated ? 'emulated ' : ''}HDDs can do ${formatRate(capacity.hdd)} and the SSDs ${formatRate(capacity.ssd)}.`,
    rows.length > 0
      ? formatTable(['uid', 'SSD hit ratio', 'allotted', 'achieved', 'of the allotment'], rows)
      : 'Nobody is reading or writing.',
  ].join('\n');
}
