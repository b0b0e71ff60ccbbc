import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { PAGES, ROOT } from './pages.js';

const anchorOf = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-');

function leadsSomewhere(page, link) {
  const [file, anchor] = link.split('#');
  const path = file === '' ? page.path : join(dirname(page.path), file);
  if (anchor === undefined) return existsSync(join(ROOT, path));
  const headings = PAGES.find((other) => other.path === path)?.text.match(/(?<=^#+ ).*/gm) ?? [];
  return headings.map(anchorOf).includes(anchor);
}

/** Each match of `pattern` in the manual, as `{page, found}`. */
const findAll = (pattern) =>
  PAGES.flatMap((page) => (page.text.match(pattern) ?? []).map((found) => ({ page, found })));
const describe = ({ page, found }) => `${page.path}: ${found}`;

t.test('every link leads to a page, and to its heading', async (t) => {
  const links = findAll(/(?<=\]\()[^):]+(?=\))/g);
  t.ok(links.length > 50, 'the links were found');
  t.same(links.filter(({ page, found }) => !leadsSomewhere(page, found)).map(describe), []);
});

t.test('every path into the source exists', async (t) => {
  const paths = findAll(
    /(?<=[` ])(policy|base|wire|mds|dataserver|client-fuse|daemons|tools|test|scripts)\/[\w./-]*(?=[`\n])/g,
  );
  t.ok(paths.length > 50, 'the paths were found');
  t.same(paths.filter(({ found }) => !existsSync(join(ROOT, found))).map(describe), []);
});

t.test('the README links to every page', async (t) => {
  const [readme, ...others] = PAGES;
  t.same(
    others.map(({ path }) => path).filter((path) => !readme.text.includes(`(${path})`)),
    [],
  );
});
