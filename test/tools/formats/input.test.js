import { writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { csvBatches } from '../../../dist/tools/formats/input/csv.js';
import { parseDecimalNumber, parseWholeNumber } from '../../../dist/tools/formats/input/numbers.js';
import { readText } from '../../../dist/tools/formats/input/text.js';
import { parseTimestamp } from '../../../dist/tools/formats/input/times.js';

const directory = t.testdir();
function saved(content) {
  writeFileSync(`${directory}/file`, content);
  return `${directory}/file`;
}
async function rowsOf(content) {
  const rows = [];
  const columns = { required: ['name', 'size'], optional: ['note'] };
  for await (const batch of csvBatches(saved(content), columns)) rows.push(...batch);
  return rows;
}
const utf16 = (text) => Buffer.from(text, 'utf16le');

t.test('every encoding and line end gives the same text, across chunks', async (t) => {
  const text = 'grüße,😀\nab\n'.repeat(20_000);
  const encodings = { utf8: Buffer.from, utf16le: utf16, utf16be: (text) => utf16(text).swap16() };
  for (const [name, encode] of Object.entries(encodings)) {
    for (const mark of ['', '\uFEFF']) {
      for (const end of ['\n', '\r\n', '\r']) {
        const bytes = encode(mark + text.replaceAll('\n', end));
        const texts = [await readText(saved(bytes)), await readText(saved(gzipSync(bytes)))];
        t.ok(texts[0] === text && texts[1] === text, JSON.stringify([name, mark.length, end]));
      }
    }
  }
});

t.test('a file that cannot be read as text gives an error that says why', async (t) => {
  await t.rejects(readText(`${directory}/none`), /none: there is no such file/);
  await t.rejects(readText(directory), /is a directory/);
  await t.rejects(readText(saved(gzipSync('abc'.repeat(99)).subarray(0, 15))), /truncated/);
  await t.rejects(readText(saved(Buffer.from('a\nb\ngrüße\n', 'latin1'))), /line 3: this is not UTF-8/);
  await t.rejects(readText(saved('PK\x03\x04\0\0abcdefgh')), /spreadsheet/);
});

t.test('the forms of a CSV file give the same rows', async (t) => {
  const expected = [
    { name: 'a', size: '1', note: '' },
    { name: 'b c', size: '2', note: '' },
  ];
  for (const form of [
    'name,size\na,1\nb c,2',
    'sep=;\nSIZE;Name;other\n1;a;x\n2;b c;y\n',
    'Sizes, "final\n\nname\tsize\t\n\na\t1\t\n\t\t\nb c\t2\t\n\n',
    '"name", "size"\n"a", "1"\n# a comment\nname,size\n "b c", 2 \n',
  ]) {
    const cells = (await rowsOf(form)).map((row) => row.cells);
    t.same(cells, expected, JSON.stringify(form));
  }
});

t.test('no row is dropped: a bad one is named by its line', async (t) => {
  await t.rejects(rowsOf('Title\nname,size\n"a\nb",1\n\nc\n'), /line 6: this row has 1 fields/);
  await t.rejects(rowsOf('name,size\na,1,5\n'), /line 2: this row has 3 fields/);
  await t.rejects(rowsOf('name,size\na,1\n"b,2\nc,3\n'), /line 3: a quote is never closed/);
  await t.rejects(rowsOf('a,1\nname,size\n'), /line 1: this row is above the header/);
  await t.rejects(rowsOf('name,size\n"a,1\n"b",2\n'), /line 2: a quote is out of place/);
  await t.rejects(rowsOf('name,size,Size\n'), /line 1: the header has two columns for "size"/);
  await t.rejects(rowsOf('\nname,bytes\n'), /line 2: the header lacks "size"/);
  await t.rejects(rowsOf(''), /empty/);
});

t.test('numbers are read as people write them, unless they are ambiguous', async (t) => {
  for (const text of ['4096', '4096.0', '4,096', '4.096', '4 096', '4,096.00', '0x1000', '4.096e3']) {
    t.equal(parseWholeNumber(text, 'size'), 4096, text);
  }
  for (const text of ['', '-1', '1.5', '4.000', '1.23457E+11', '9007199254740993', 'NaN']) {
    t.throws(() => parseWholeNumber(text, 'size'), /^size/, text);
  }
  for (const text of ['1234.5', '1234,5', '1.234,5', '1,234.5'])
    t.equal(parseDecimalNumber(text, 'time'), 1234.5, text);
  t.throws(() => parseDecimalNumber('1,234', 'time'), /decimal or thousands/);
});

t.test('a time is seconds or a date, in UTC unless it names a zone', async (t) => {
  for (const text of [
    '1709301600',
    '2024-03-01T14:00:00Z',
    '2024/03/01 14:00',
    '2024-03-01 9:00:00-05',
    '2024-03-01T19:30:00+0530',
    '2024-03-01 15:00:00 GMT+1',
    '2024-03-01 2:00:00 PM UTC',
  ]) {
    t.equal(parseTimestamp(text), 1709301600, text);
  }
  for (const text of ['14:00:00', '01/03/2024 14:00', '2024-13-01 14:00', '2024-03-01 25:00', '2024-03-01 14:00 XYT']) {
    t.throws(() => parseTimestamp(text), /neither seconds nor a time/, text);
  }
});
