import type { Client } from '../../../client-fuse/core/client.js';
import { copiesWanted, regionsOf } from '../../../policy/layout/file-layout.js';
import { roundBytes, serversOf, type Region } from '../../../policy/layout/layout.js';
import { isDirectory, type Attr } from '../../../wire/model/inode.js';
import { escapeControls, formatTable } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';

/** What `motley layout get --json` prints. */
export interface LayoutInfo {
  regions: Region[];
  copies: number;
  reason: string;
  /** Only a directory has these two fields. `from` is the directory whose template supplies the regions. */
  auto?: boolean;
  from?: string | null;
  /** Only a file has the remaining fields. `staleOn` lists the servers whose copies have missed writes. */
  generation?: number;
  staleOn?: string[];
  /** The file's data is in the store. `regions` are then those that it would get if it grew now. */
  inline?: boolean;
  migration?: { regions: Region[]; copiedBytes: number } | null;
}

/** Returns a file's layout, or for a directory the layout that a new file in it would get. */
export async function fetchLayoutInfo({ session }: Client, { ino, mode }: Attr): Promise<LayoutInfo> {
  if (isDirectory({ mode })) {
    const { regions, copies, reason, auto, from } = await session.call('templateFor', { ino });
    return { regions, copies: copies ?? 1, reason, auto, from: from === null ? null : await session.pathOf(from) };
  }
  const { attr, file } = await session.call('describe', { ino });
  if (!file) throw new Error('only files and directories have a layout; give one of those');
  const { generation, move, inline } = file;
  const layout = inline ? await session.call('spilledLayout', { ino }) : file.layout;
  return {
    regions: regionsOf(layout),
    copies: copiesWanted(layout),
    reason: layout.reason,
    generation,
    inline,
    staleOn: layout.objects.filter(({ stale }) => stale).map(({ server }) => server),
    migration: move && { regions: regionsOf(move.layout), copiedBytes: Math.min(attr.size, move.cursor) },
  };
}

export function formatLayout({ regions, copies, reason, auto, from, staleOn, inline, migration }: LayoutInfo): string {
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
  const lines = [`Why: ${reason}.`];
  if (from) lines.push(`The layout is ${auto ? 'learned from the requests below' : 'set on'} ${from}.`);
  if (inline) lines.push('The file is small, and its data is in the store. It gets a layout like this when it grows.');
  if (staleOn?.length) lines.push(`Stale copies that are waiting to be healed: ${staleOn.join(', ')}.`);
  if (migration) lines.push(`A migration has copied ${formatSize(migration.copiedBytes)}.`);
  const table = formatTable(['from offset', 'server', 'stripe', 'of the data'], rows);
  return [table, ...lines.map(escapeControls)].join('\n');
}
