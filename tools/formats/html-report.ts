import { writeFile } from 'node:fs/promises';
import type * as Plot from '@observablehq/plot';

/** Markup that is safe as it stands. Only this module makes it, and escapes every string on the way in. */
class Html {
  constructor(readonly markup: string) {}
}
export type { Html };

const STYLE = `
body { font: 15px/1.5 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; color: #1b1e23; background: #fff }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #ddd; text-align: left; overflow-wrap: anywhere }
.number { text-align: right }
figure { margin: 1rem 0 }
figcaption { color: #555 }`;

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function heading(text: string): Html {
  return new Html(`<h2>${escapeHtml(text)}</h2>`);
}

export function paragraph(text: string): Html {
  return new Html(`<p>${escapeHtml(text)}</p>`);
}

/** A column in which every cell starts with a number is aligned to the right. */
export function htmlTable(header: readonly string[], rows: readonly (readonly (string | number)[])[]): Html {
  const numeric = header.map((_, column) => rows.every((row) => /^(-?\d|-?$)/.test(String(row[column] ?? ''))));
  const line = (tag: string, row: readonly (string | number)[]): string => {
    const open = (column: number): string => `<${tag}${numeric[column] ? ' class="number"' : ''}>`;
    return `<tr>${row.map((cell, column) => `${open(column)}${escapeHtml(String(cell))}</${tag}>`).join('')}</tr>`;
  };
  return new Html(`<table>${[line('th', header), ...rows.map((row) => line('td', row))].join('\n')}</table>`);
}

/**
 * An Observable Plot chart as inline SVG. `describe` is handed the library, which is slow to load and so is loaded here:
 * `await chart('Cost', (Plot) => ({ marks: [Plot.line(points, { x: 'bytes', y: 'seconds' })] }))`.
 */
export async function chart(caption: string, describe: (plot: typeof Plot) => Plot.PlotOptions): Promise<Html> {
  const [plot, { parseHTML }] = await Promise.all([import('@observablehq/plot'), import('linkedom')]);
  // Both libraries are typed against the browser's DOM, which this project does not load.
  const { document } = parseHTML('<!doctype html><html><body></body></html>') as unknown as { document: unknown };
  const options = { width: 860, marginLeft: 60, grid: true, ...describe(plot), document };
  const { outerHTML } = plot.plot(options) as unknown as { outerHTML: string };
  return new Html(`<figure>${outerHTML}<figcaption>${escapeHtml(caption)}</figcaption></figure>`);
}

/** One page that needs no other file. Its policy forbids scripts and every request. */
export function page(title: string, parts: readonly Html[]): string {
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>${escapeHtml(title)}</title>
<style>${STYLE}</style>
</head>
<body>
<h1>${escapeHtml(title)}</h1>
${parts.map((part) => part.markup).join('\n')}
</body>
</html>
`;
}

export async function writePage(path: string, title: string, parts: readonly Html[]): Promise<void> {
  try {
    await writeFile(path, page(title, parts));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(`cannot write the report to ${path} (${code}); name a file in a directory that you may write to`, {
      cause: error,
    });
  }
}
