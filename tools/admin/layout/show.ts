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
  const lines = [`Why: ${reason}.`];
  if (from) lines.push(`The layout is ${auto ? 'learned from the requests below' : 'set on'} ${from}.`);
  if (staleOn?.length) lines.push(`Stale copies that are waiting to be healed: ${staleOn.join(', ')}.`);
  if (migration) lines.push(`A migration has copied ${formatSize(migration.copiedBytes)}.`);
  const table = formatTable(['from offset', 'server', 'stripe', 'of the data'], rows);
  return [table, ...lines.map(escapeControls)].join('\n');
}
