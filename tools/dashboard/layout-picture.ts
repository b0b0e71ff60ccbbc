import { roundBytes, type Region } from '../../policy/layout.js';
import { plain } from '../cli/output.js';
import { formatSize } from '../cli/units.js';
import type { FoundLayout } from './files.js';
import { markup, type Content, type Markup } from './html.js';
import { colourOf, cssPercent, note } from './widgets.js';

type Servers = readonly { id: string }[];

/** One round of a region's stripes, to scale. Below each stripe stands the server of its second copy. */
function round(region: Region, end: number | undefined, mirrored: boolean, servers: Servers): Markup {
  const totalBytes = roundBytes(region);
  const stripes = region.stripes.map(({ server, bytes, mirror }) => {
    const copy = mirrored && mirror;
    const title = `${formatSize(bytes)} on ${server}${copy ? ` and ${copy}` : ''}`;
    return markup`<div class="stripe" style="width:${cssPercent(bytes / totalBytes)}" title="${title}">
      <span style="background:${colourOf(server, servers)}"><b>${server}</b>${formatSize(bytes)}</span>
      ${copy && markup`<span class="copy" style="background:${colourOf(copy, servers)}">copy on ${copy}</span>`}</div>`;
  });
  const span = `From ${formatSize(region.start)} ${end === undefined ? 'on' : `to ${formatSize(end)}`}`;
  return markup`${note(`${span}, repeating every ${formatSize(totalBytes)}`)}<div class="round">${stripes}</div>`;
}

export function layoutPicture(found: FoundLayout, servers: Servers): Content {
  if ('problem' in found) return markup`<p class="alert">${plain(found.problem)}</p>`;
  const { path, sizeBytes, layout } = found;
  const { regions, copies, reason, staleOn, migration } = layout;
  const rounds = (all: readonly Region[]): Content =>
    all.map((region, index) => round(region, all[index + 1]?.start, copies > 1, servers));
  const what = sizeBytes === null ? 'for new files in this directory' : formatSize(sizeBytes);
  return [
    markup`<h3><span class="path">${plain(path)}</span> <small>${what}, ${copies > 1 ? 'two copies' : 'one copy'}</small></h3>`,
    rounds(regions),
    note(`Why: ${reason}.`),
    !!staleOn?.length && markup`<p class="alert">Copies that wait for repair: ${staleOn.join(', ')}.</p>`,
    migration && [
      markup`<h3>Moving to <small>${formatSize(migration.copiedBytes)} copied</small></h3>`,
      rounds(migration.regions),
    ],
  ];
}
