import { formatTable } from '../../cli/output.js';
import { formatHeading } from '../heading.js';
import type { MetaReport } from './meta.js';

export function formatMetaReport({ settings, emulated, results }: MetaReport): string {
  const heading = formatHeading({ path: settings.directory, processes: settings.processes, emulated }, [
    `${settings.items} items each`,
    settings.uniqueDirectories ? 'a directory each' : 'one shared directory',
    `${settings.iterations} iteration${settings.iterations > 1 ? 's' : ''}`,
  ]);
  const rows = results.map(({ operation, maxPerSecond, minPerSecond, meanPerSecond, deviationPerSecond }) => [
    operation,
    ...[maxPerSecond, minPerSecond, meanPerSecond, deviationPerSecond].map((rate) => rate.toFixed(1)),
  ]);
  return `${heading}\n\n${formatTable(['Operation (per second)', 'Max', 'Min', 'Mean', 'Std Dev'], rows)}`;
}
