import { markup, type Content, type Markup } from './html.js';

export function card(id: string, title: string, emulated: boolean, ...body: Content[]): Markup {
  return markup`<section id="${id}"><h2>${title} ${emulated && tag('emulated')}</h2>${body}</section>`;
}

/** The word is also a class, by which states get their colours. */
export function tag(word: string): Markup {
  return markup`<span class="tag ${word}">${word}</span>`;
}

export function note(text: Content): Markup {
  return markup`<p class="note">${text}</p>`;
}

export function cssPercent(fraction: number): string {
  return `${(100 * Math.min(1, Math.max(0, fraction || 0))).toFixed(2)}%`;
}

/** With `warns`, it changes colour when it is nearly full. */
export function meter(fraction: number, label: string, warns = false): Markup {
  return markup`<div class="meter ${warns && fraction >= 0.9 && 'high'}">
    <div><i style="width:${cssPercent(fraction)}"></i></div><span>${label}</span></div>`;
}

/** A title that starts with ">" is that of a column of numbers. */
export function grid(titles: readonly string[], rows: readonly (readonly Content[])[]): Markup {
  const kind = (column: number): Content => titles[column]?.startsWith('>') && 'number';
  const head = titles.map((title, column) => markup`<th class="${kind(column)}">${title.replace(/^>/, '')}</th>`);
  const body = rows.map(
    (row) => markup`<tr>${row.map((cell, column) => markup`<td class="${kind(column)}">${cell}</td>`)}</tr>`,
  );
  return markup`<div class="scroll"><table><tr>${head}</tr>${body}</table></div>`;
}

/** Steps of the golden angle keep neighbours apart, however many there are. */
export function colourOf(id: string, servers: readonly { id: string }[]): string {
  const index = servers.findIndex((server) => server.id === id);
  return index < 0 ? '#777' : `hsl(${Math.round(215 + 137.5 * index) % 360} 50% 42%)`;
}

export function serverName(id: string, servers: readonly { id: string }[]): Markup {
  return markup`<i class="swatch" style="background:${colourOf(id, servers)}"></i>${id}`;
}
