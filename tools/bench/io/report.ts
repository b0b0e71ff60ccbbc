import { formatTable } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';
import { formatHeading } from '../heading.js';
import type { IoReport } from './io.js';
import type { IoSettings } from './options.js';

/** The columns of IOR's table. */
const COLUMNS = 'access bw(MiB/s) IOPS Latency(s) block(KiB) xfer(KiB) open(s) wr/rd(s) close(s) total(s) iter';

function describeSettings(settings: IoSettings): string[] {
  const details = [
    settings.filePerProcess ? 'a file each' : 'one shared file',
    `${formatSize(settings.processes * settings.blockBytes * settings.segments)} in all`,
    settings.random ? 'random order' : 'sequential',
  ];
  if (settings.direct) details.push('O_DIRECT');
  if (settings.deadlineSeconds > 0) details.push(`at most ${settings.deadlineSeconds} s a phase`);
  return details;
}

export function formatIoReport({ settings, emulated, verified, results }: IoReport): string {
  const { file, processes, blockBytes, transferBytes } = settings;
  const rows = results.map((result) => [
    result.access,
    (result.bytesPerSecond / 2 ** 20).toFixed(2),
    result.iops.toFixed(2),
    result.latencySeconds.toFixed(6),
    ...[blockBytes, transferBytes].map((bytes) => Number((bytes / 1024).toFixed(3))),
    ...[result.openSeconds, result.accessSeconds, result.closeSeconds, result.totalSeconds].map((s) => s.toFixed(6)),
    result.iteration,
  ]);
  const paragraphs = [formatHeading({ path: file, processes, emulated }, describeSettings(settings))];
  // A run with -W alone has no timed phase.
  if (rows.length > 0) paragraphs.push(formatTable(COLUMNS.split(' '), rows));
  if (verified) paragraphs.push('Data verified.');
  return paragraphs.join('\n\n');
}
