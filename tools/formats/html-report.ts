// Builds the self-contained HTML reports that `--html` writes, from headings, paragraphs, tables and charts.
// The rest of this folder reads files: input/ has the text and CSV readers, and trace/ has the formats of I/O traces.
import { writeFile } from 'node:fs/promises';
import type * as Plot from '@observablehq/plot';

/** Markup that needs no more escaping. Only this module can create it, and it escapes every string that it is given. */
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
  const tableRow = (tag: string, row: readonly (string | number)[]): string => {
    const openTag = (column: number): string => `<${tag}${numeric[column] ? ' class="number"' : ''}>`;
    return `<tr>${row.map((cell, column) => `${openTag(column)}${escapeHtml(String(cell))}</${tag}>`).join('')}</tr>`;
  };
  return new Html(`<table>${[tableRow('th', header), ...rows.map((row) => tableRow('td', row))].join('\n')}</table>`);
}

/**
 * Draws an Observable Plot chart as inline SVG. The library is slow to load, so it is imported only here, and is passed
 * to `describe`:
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

/** Returns a page that needs no other file. Its Content Security Policy forbids scripts and all network requests. */
export function page(title: string, sections: readonly Html[]): string {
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
${sections.map((section) => section.markup).join('\n')}
</body>
</html>
`;
}

export async function writePage(path: string, title: string, sections: readonly Html[]): Promise<void> {
  try {
    await writeFile(path, page(title, sections));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new Error(`cannot write the report to ${path} (${code}); name a file in a directory that you may write to`, {
      cause: error,
    });
  }
}
