import type { Client } from '../../../client-fuse/core/client.js';
import { copiesWanted, regionsOf } from '../../../policy/file-layout.js';
import { roundBytes, serversOf, type Region } from '../../../policy/layout.js';
import { isDirectory, type Attr } from '../../../wire/model/inode.js';
import { escapeControls, formatTable } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';

export interface LayoutInfo {
  regions: Region[];
  copies: number;
  reason: string;
  /** For a directory. `from` is the directory that gives the regions. */
  auto?: boolean;
  from?: string | null;
  /** For a file. */
  generation?: number;
  staleOn?: string[];
  migration?: { regions: Region[]; copiedBytes: number } | null;
}

/** For a directory, what a new file in it would get. */
export async function fetchLayoutInfo({ session }: Client, { ino, mode }: Attr): Promise<LayoutInfo> {
  if (isDirectory({ mode })) {
    const { regions, copies, reason, auto, from } = await session.call('templateFor', { ino });
    return { regions, copies: copies ?? 1, reason, auto, from: from === null ? null : await session.pathOf(from) };
  }
  const { attr, file } = await session.call('describe', { ino });
  if (!file) throw new Error('only files and directories have a layout; give one of those');
  const { layout, generation, move } = file;
  return {
    regions: regionsOf(layout),
    copies: copiesWanted(layout),
    reason: layout.reason,
    generation,
    staleOn: layout.objects.filter(({ stale }) => stale).map(({ server }) => server),
    migration: move && { regions: regionsOf(move.layout), copiedBytes: Math.min(attr.size, move.cursor) },
  };
}

export function formatLayout({ regions, copies, reason, auto, from, staleOn, migration }: LayoutInfo): string {
  const rows = regions.flatMap((region) =>
    region.stripes.map(({ bytes, ...servers }) => [
      formatSize(region.start),
      serversOf({ bytes, ...servers })
        .slice(0, copies)
        .join(' and '),
      `${bytes / 1024} KiB`,
      `${((100 * bytes) / roundBytes(region)).toFixed(1)}%`,
    ]),
  );
  const lines = [
    `Why: ${reason}.`,
    from && `${auto ? 'It is learnt from the requests below' : 'It is set on'} ${from}.`,
    staleOn?.length && `Copies that wait for repair: ${staleOn.join(', ')}.`,
    migration && `A migration has copied ${formatSize(migration.copiedBytes)}.`,
  ];
  return [
    formatTable(['from offset', 'server', 'stripe', 'of the data'], rows),
    ...lines.flatMap((line) => (line ? escapeControls(line) : [])),
  ].join('\n');
}
