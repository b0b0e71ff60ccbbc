import { roundBytes, serversOf, type Region } from '../../../policy/layout.js';
import { escapeControls } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';
import type { FoundLayout } from './files.js';
import { markup, type Content, type Markup } from './html.js';
import { colourOf, cssPercent, note } from './widgets.js';

type Servers = readonly { id: string }[];

/** One round of a region's stripes, to scale. Below each stripe stand the servers of its other copies. */
function round(region: Region, end: number | undefined, copies: number, servers: Servers): Markup {
  const totalBytes = roundBytes(region);
  const stripes = region.stripes.map((stripe) => {
    const { server, bytes } = stripe;
    const mirrors = serversOf(stripe).slice(1, copies);
    const title = `${formatSize(bytes)} on ${[server, ...mirrors].join(' and ')}`;
    return markup`<div class="stripe" style="width:${cssPercent(bytes / totalBytes)}" title="${title}">
      <span style="background:${colourOf(server, servers)}"><b>${server}</b>${formatSize(bytes)}</span>
      ${mirrors.map((copy) => markup`<span class="copy" style="background:${colourOf(copy, servers)}">copy on ${copy}</span>`)}</div>`;
  });
  const span = `From ${formatSize(region.start)} ${end === undefined ? 'on' : `to ${formatSize(end)}`}`;
  return markup`${note(`${span}, repeating every ${formatSize(totalBytes)}`)}<div class="round">${stripes}</div>`;
}

export function layoutPicture(found: FoundLayout, servers: Servers): Content {
  if ('problem' in found) return markup`<p class="alert">${escapeControls(found.problem)}</p>`;
  const { path, sizeBytes, layout } = found;
  const { regions, copies, reason, staleOn, migration } = layout;
  const rounds = (all: readonly Region[]): Content =>
    all.map((region, index) => round(region, all[index + 1]?.start, copies, servers));
  const what = sizeBytes === null ? 'for new files in this directory' : formatSize(sizeBytes);
  return [
    markup`<h3><span class="path">${escapeControls(path)}</span> <small>${what}, ${['one copy', 'two copies', 'three copies'][copies - 1]}</small></h3>`,
    rounds(regions),
    note(`Why: ${reason}.`),
    !!staleOn?.length && markup`<p class="alert">Copies that wait for repair: ${staleOn.join(', ')}.</p>`,
    migration && [
      markup`<h3>Moving to <small>${formatSize(migration.copiedBytes)} copied</small></h3>`,
      rounds(migration.regions),
    ],
  ];
}
