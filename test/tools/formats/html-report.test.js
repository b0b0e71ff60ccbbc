import { parseHTML } from 'linkedom';
import t from 'tap';
import { chart, heading, htmlTable, page, paragraph, writePage } from '../../../dist/tools/formats/html-report.js';

t.test('text stays text in every part of a page', async (t) => {
  const name = '"></svg></title><script>x</script>&amp;';
  const points = [1, 2].map((x) => ({ x, name }));
  const figure = await chart(name, (Plot) => ({
    color: { legend: true },
    x: { label: name },
    marks: [Plot.dot(points, { x: 'x', y: 'name', stroke: 'name', title: 'name' })],
  }));
  const { document } = parseHTML(page(name, [heading(name), paragraph(name), htmlTable([name], [[name]]), figure]));
  t.equal(document.querySelectorAll('script').length, 0);
  for (const tag of ['h1', 'h2', 'p', 'th', 'td', 'figcaption']) t.equal(document.querySelector(tag).textContent, name);
  t.equal(document.querySelectorAll('svg circle').length, 2);
});

t.test('a report that cannot be written names its path', async (t) => {
  await t.rejects(writePage(`${t.testdir()}/none/a.html`, 'A', []), /cannot write the report to .*none\/a.html/);
});
