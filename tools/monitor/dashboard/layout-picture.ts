import { at } from '../../../policy/assert.js';
import { roundBytes, serversOf, type Region } from '../../../policy/layout/layout.js';
import { escapeControls } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';
import type { FoundLayout } from './files.js';
import { markup, type Content, type Markup } from './html.js';
import { colourOf, cssPercent, footnote } from './widgets.js';

const COPIES_IN_WORDS = ['one copy', 'two copies', 'three copies'];

type Servers = readonly { id: string }[];

/** Draws one round of a region's stripes to scale. The servers of a stripe's other copies are shown below it. */
function drawRound(region: Region, end: number | undefined, copies: number, servers: Servers): Markup {
  const totalBytes = roundBytes(region);
  const stripes = region.stripes.map((stripe) => {
    const { server, bytes } = stripe;
    const otherCopies = serversOf(stripe).slice(1, copies);
    const title = `${formatSize(bytes)} on ${[server, ...otherCopies].join(' and ')}`;
    return markup`<div class="stripe" style="width:${cssPercent(bytes / totalBytes)}" title="${title}">
      <span style="background:${colourOf(server, servers)}"><b>${server}</b>${formatSize(bytes)}</span>
      ${otherCopies.map((copy) => markup`<span class="copy" style="background:${colourOf(copy, servers)}">copy on ${copy}</span>`)}</div>`;
  });
  const range = `From ${formatSize(region.start)} ${end === undefined ? 'on' : `to ${formatSize(end)}`}`;
  return markup`${footnote(`${range}, repeating every ${formatSize(totalBytes)}`)}<div class="round">${stripes}</div>`;
}

export function layoutPicture(found: FoundLayout, servers: Servers): Content {
  if ('problem' in found) return markup`<p class="alert">${escapeControls(found.problem)}</p>`;
  const { path, sizeBytes, layout } = found;
  const { regions, copies, reason, staleOn, migration } = layout;
  // Each region ends where the next one starts, and the last has no end.
  const drawRegions = (all: readonly Region[]): Content =>
    all.map((region, index) => drawRound(region, all[index + 1]?.start, copies, servers));
  const what = sizeBytes === null ? 'for new files in this directory' : formatSize(sizeBytes);
  const picture: Content[] = [
    markup`<h3><span class="path">${escapeControls(path)}</span> <small>${what}, ${at(COPIES_IN_WORDS, copies - 1)}</small></h3>`,
    drawRegions(regions),
    footnote(`Why: ${reason}.`),
  ];
  if (staleOn?.length)
    picture.push(markup`<p class="alert">Stale copies that wait to be healed: ${staleOn.join(', ')}.</p>`);
  if (migration) {
    picture.push(markup`<h3>Migrating to <small>${formatSize(migration.copiedBytes)} copied</small></h3>`);
    picture.push(drawRegions(migration.regions));
  }
  return picture;
}
