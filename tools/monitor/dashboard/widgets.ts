import { at } from '../../../policy/assert.js';
import { markup, type Content, type Markup } from './html.js';

const NEARLY_FULL = 0.9;
const FIRST_HUE_DEGREES = 215;
const GOLDEN_ANGLE_DEGREES = 137.5;

export function card(
  { id, title, emulated = false }: { id: string; title: string; emulated?: boolean },
  ...body: Content[]
): Markup {
  return markup`<section id="${id}"><h2>${title} ${emulated && tag('emulated')}</h2>${body}</section>`;
}

/** The word is also used as a CSS class, which gives each state its colour. */
export function tag(word: string): Markup {
  return markup`<span class="tag ${word}">${word}</span>`;
}

export function footnote(text: Content): Markup {
  return markup`<p class="note">${text}</p>`;
}

/** Clamps the fraction to the range from 0 to 1. NaN, as from the 0 / 0 of an empty file, counts as 0. */
export function cssPercent(fraction: number): string {
  return `${(100 * Math.min(1, Math.max(0, fraction || 0))).toFixed(2)}%`;
}

/** Draws a bar with a label. With `warnWhenFull`, the bar changes colour when it is nearly full. */
export function meter(fraction: number, label: string, { warnWhenFull = false } = {}): Markup {
  return markup`<div class="meter ${warnWhenFull && fraction >= NEARLY_FULL && 'high'}">
    <div><i style="width:${cssPercent(fraction)}"></i></div><span>${label}</span></div>`;
}

/** Draws a table. A title that starts with ">" marks a column of numbers, which is aligned to the right. */
export function grid(titles: readonly string[], rows: readonly (readonly Content[])[]): Markup {
  const kind = (column: number): Content => at(titles, column).startsWith('>') && 'number';
  const head = titles.map((title, column) => markup`<th class="${kind(column)}">${title.replace(/^>/, '')}</th>`);
  const body = rows.map(
    (row) => markup`<tr>${row.map((cell, column) => markup`<td class="${kind(column)}">${cell}</td>`)}</tr>`,
  );
  return markup`<div class="scroll"><table><tr>${head}</tr>${body}</table></div>`;
}

/** Gives each server a colour. Steps of the golden angle keep neighbours distinct, however many servers there are. */
export function colourOf(id: string, servers: readonly { id: string }[]): string {
  const index = servers.findIndex((server) => server.id === id);
  return index < 0 ? '#777' : `hsl(${Math.round(FIRST_HUE_DEGREES + GOLDEN_ANGLE_DEGREES * index) % 360} 50% 42%)`;
}

export function serverName(id: string, servers: readonly { id: string }[]): Markup {
  return markup`<i class="swatch" style="background:${colourOf(id, servers)}"></i>${id}`;
}
