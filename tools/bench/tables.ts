import { escapeControls, formatTable } from '../cli/output.js';
import { formatSize } from '../cli/units.js';
import type { IoReport } from './io/io.js';
import type { MetaReport } from './meta/meta.js';

const IO_COLUMNS = 'access bw(MiB/s) IOPS Latency(s) block(KiB) xfer(KiB) open(s) wr/rd(s) close(s) total(s) iter';

function heading(path: string, processes: number, emulated: boolean, notes: readonly (string | false)[]): string {
  const all = [`${processes} process${processes > 1 ? 'es' : ''}`, ...notes, emulated && 'emulated devices'];
  return `${escapeControls(path)}: ${all.filter(Boolean).join(', ')}`;
}

export function formatIoReport({ settings, emulated, verified, results }: IoReport): string {
  const { file, processes, blockBytes, transferBytes, segments } = settings;
  const title = heading(file, processes, emulated, [
    settings.filePerProcess ? 'a file each' : 'one shared file',
    `${formatSize(processes * blockBytes * segments)} in all`,
    settings.random ? 'random order' : 'sequential',
    settings.direct && 'O_DIRECT',
    settings.deadlineSeconds > 0 && `at most ${settings.deadlineSeconds} s a phase`,
  ]);
  const rows = results.map((result) => [
    result.access,
    (result.bytesPerSecond / 2 ** 20).toFixed(2),
    result.iops.toFixed(2),
    result.latencySeconds.toFixed(6),
    ...[blockBytes, transferBytes].map((bytes) => Number((bytes / 1024).toFixed(3))),
    ...[result.openSeconds, result.accessSeconds, result.closeSeconds, result.totalSeconds].map((s) => s.toFixed(6)),
    result.iteration,
  ]);
  const parts = [title, rows.length > 0 && formatTable(IO_COLUMNS.split(' '), rows), verified && 'Data verified.'];
  return parts.filter(Boolean).join('\n\n');
}

export function formatMetaReport({ settings, emulated, results }: MetaReport): string {
  const title = heading(settings.directory, settings.processes, emulated, [
    `${settings.items} items each`,
    settings.uniqueDirectories ? 'a directory each' : 'one shared directory',
    `${settings.iterations} iteration${settings.iterations > 1 ? 's' : ''}`,
  ]);
  const rows = results.map(({ operation, maxPerSecond, minPerSecond, meanPerSecond, deviationPerSecond }) => [
    operation,
    ...[maxPerSecond, minPerSecond, meanPerSecond, deviationPerSecond].map((rate) => rate.toFixed(1)),
  ]);
  return `${title}\n\n${formatTable(['Operation (per second)', 'Max', 'Min', 'Mean', 'Std Dev'], rows)}`;
}
