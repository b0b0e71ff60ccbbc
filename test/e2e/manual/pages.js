import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '../../..');

const inDocs = readdirSync(join(ROOT, 'docs')).filter((name) => name.endsWith('.md'));

/** Each page of the manual: `{path, text}`. */
export const PAGES = ['README.md', ...inDocs.map((name) => `docs/${name}`)].map((path) => ({
  path,
  text: readFileSync(join(ROOT, path), 'utf8'),
}));

const BLOCK = /(<!-- not run: .+? -->\n\n)?^( *)```(\w+)\n([^]*?)^\2```$/gm;

/** A page's fenced blocks: `{language, code, notRun}`. */
export function blocksOf({ text }) {
  return [...text.matchAll(BLOCK)].map(([, comment, indent, language, code]) => ({
    language,
    code: code.replace(new RegExp(`^${indent}`, 'gm'), ''),
    notRun: comment !== undefined,
  }));
}
