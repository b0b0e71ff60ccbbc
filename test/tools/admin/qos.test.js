import { join } from 'node:path';
import t from 'tap';
import { readPlanInput } from '../../../dist/tools/admin/qos/input.js';
import { makePlan } from '../../../dist/tools/admin/qos/plan.js';
import { motley, motleyJson } from '../../support/command.js';

const INPUT = {
  servers: [
    { id: 'a', hdd: 800, ssd: 1500 },
    { id: 'b', hdd: 1000, ssd: 2000 },
  ],
  users: [
    { id: 'backup', hitRatio: 0.4 },
    { id: 'café', hitRatio: 0.5 },
    { id: 'build', hitRatio: 0.9 },
  ],
  expectedUsers: 3,
};
const TEXT = JSON.stringify(INPUT, null, 2);
const saved = (t, content) => join(t.testdir({ 'users.json': content }), 'users.json');

t.test("qos plan shows the paper's steps", async (t) => {
  const path = saved(t, TEXT);
  const { status, stdout } = await motley(['qos', 'plan', path]);
  t.equal(status, 0);
  t.match(stdout, /User café arrives: 2\/3 of each resource .* HDD runs out first/);
  t.match(stdout, /build +175\.5 +1579\.4 +SSD +45\.1%/);
  t.match(stdout, /a +build +78\.0 +676\.9/);
  const { steps } = await motleyJson(['qos', 'plan', path]);
  t.equal(steps.map(({ users }) => users.map(({ hdd }) => Math.round(hdd))).join(' '), '600 600,600 812,812,175');
});

const SPELLINGS = {
  'a byte-order mark': `\uFEFF${TEXT}`,
  'CRLF and blank lines': `\r\n${TEXT.replaceAll('\n', '\r\n\r\n')}\r\n`,
  'UTF-16': Buffer.from(`\uFEFF${TEXT}`, 'utf16le'),
  'big-endian UTF-16 without a mark': Buffer.from(TEXT, 'utf16le').swap16(),
  'keys in capitals': TEXT.replace(/"\w+":/g, (key) => key.toUpperCase()),
  'keys with underscores': TEXT.replaceAll('hitRatio', 'hit_ratio'),
  'numbers in quotes': TEXT.replace(/: ([\d.]+)/g, ': "$1"'),
  'decomposed accents': TEXT.normalize('NFD'),
};
for (const [name, content] of Object.entries(SPELLINGS)) {
  t.test(`reads ${name}`, async (t) => t.strictSame(await readPlanInput(saved(t, content)), INPUT));
}

t.test('ids, one capacity and expectedUsers may be left out', async (t) => {
  const plan = makePlan(await readPlanInput(saved(t, '{"servers": [{"ssd": 90}], "users": [{"hitRatio": 1}]}')));
  t.same(plan.servers, [{ id: '1', users: [{ id: '1', hdd: 0, ssd: 90 }] }]);
});

const MISTAKES = [
  ['', /empty/],
  [TEXT.replace(': 3', ': 3,'), /line \d+: this is not JSON/],
  [`${TEXT}\n}`, /line 30: this is not JSON/],
  ['[]', /top level/],
  [TEXT.replace('0.9', '90'), /users\[2\].hitRatio: must be a number from 0 to 1/],
  [TEXT.replace('hitRatio', 'hitRate'), /hitRate/],
  [TEXT.replace('800', '-1'), /servers\[0\].hdd/],
  [TEXT.replace('1500', '"1.500"'), /servers\[0\].ssd/],
  [TEXT.replace('"hdd": 800', '"hdd": 800, "HDD": 8'), /two spellings/],
  [TEXT.replace('"b"', '"a"'), /id twice/],
  [TEXT.replace(': 3', ': 2'), /below the 3 users/],
];
for (const [index, [content, cause]] of MISTAKES.entries()) {
  t.test(`mistake ${index} is refused with ${cause}`, (t) => t.rejects(readPlanInput(saved(t, content)), cause));
}
