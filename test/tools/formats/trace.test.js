import { writeFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { openTrace } from '../../../dist/tools/formats/trace/read.js';
import { effectiveProcessCount, summariseTrace } from '../../../dist/tools/formats/trace/summarise.js';
import { REQUESTS, SAMPLES } from './samples.js';

const path = `${t.testdir()}/trace`;
function saved(content) {
  writeFileSync(path, content);
  return path;
}
async function read(content) {
  const { format, batches, notes } = await openTrace(saved(content));
  const requests = [];
  for await (const batch of batches) requests.push(...batch);
  return { format, requests, notes: notes.list() };
}
const toRows = ({ requests }) => requests.map(({ op, file, offset, length }) => [op, file, offset, length]);

const FORMS = {
  plain: (text) => text,
  gzip: gzipSync,
  'BOM and CRLF': (text) => `\uFEFF${text.replaceAll('\n', '\r\n')}`,
  'UTF-16': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'title and blank lines': (text) => `Tuesday's run\n\n${text.replaceAll('\n', '\n\n')}`,
  'upper case': (text) => text.replace(/read|write|op\b|offset|fio version/g, (word) => word.toUpperCase()),
  'no-break spaces': (text) => text.replace('fio version', 'fio\u00a0version'),
  'no last newline': (text) => text.trimEnd(),
};

for (const [name, text] of Object.entries(SAMPLES)) {
  t.test(`${name} gives the same requests in every form`, async (t) => {
    for (const [form, change] of Object.entries(FORMS)) t.same(toRows(await read(change(text))), REQUESTS, form);
    const { format, requests } = await read(text);
    t.equal(format, name.slice(0, 3));
    t.same(
      requests.map(({ rank }) => rank),
      format === 'fio' ? [0, 0, 0] : [0, 0, 1],
    );
    t.strictSame(
      requests.map(({ seconds }) => seconds),
      name === 'fio2' ? [undefined, undefined, undefined] : [0.5, 0.75, 1.25],
    );
  });
}

t.test('CSV may have other separators, names and units', async (t) => {
  t.same(await read(SAMPLES.csv.replaceAll(',', ';').replaceAll('.', ',')), await read(SAMPLES.csv));
  t.same(await read(SAMPLES.csv.replaceAll(',', '\t')), await read(SAMPLES.csv));
  t.same(toRows(await read('Size,Operation,Offset\n4k,R,1m\n')), [['read', 'file', 2 ** 20, 4096]]);
});

t.test('ISO times keep their microseconds', async (t) => {
  for (const time of ['2024-03-01T14:00:00.000250Z', '2024-03-01 15:00:00,000250+01:00']) {
    const { requests } = await read(`op;offset;length;time\nread;0;1;${time}\n`);
    t.equal(requests[0].seconds.toFixed(6), '1709301600.000250', time);
  }
});

t.test('MPI-IO rows count only for a file with no POSIX rows', async (t) => {
  const rows = (file, module, ...offsets) =>
    `# DXT, file_id: 1, file_name: ${file}\n${offsets.map((offset) => ` ${module} 0 write 0 ${offset} 10 1 2\n`).join('')}`;
  const trace = await read(
    rows('a', 'X_MPIIO', 0) + rows('a', 'X_POSIX', 5) + rows('a', 'X_MPIIO', 0) + rows('b', 'X_MPIIO', 20, -1),
  );
  t.same(
    toRows(trace).map(([, file, offset]) => `${file} ${offset}`),
    ['a 5', 'b 20', 'b 30'],
  );
  t.match(trace.notes, [
    { rows: 2, note: /X_MPIIO repeats/ },
    { rows: 1, note: /offset -1/ },
  ]);
});

t.test('rows that transfer no data are skipped and counted', async (t) => {
  t.match((await read('op,offset,length\nread,0,0\nfsync,,\nfsync,,\n')).notes, [
    { rows: 1, note: /length is 0/ },
    { rows: 2, note: /fsync/ },
  ]);
  t.match((await read(`${SAMPLES.fio2}/run/in trim 0 4096\n`)).notes, [{ rows: 1, note: /trim/ }]);
});

t.test('a bad row is named by its line and cause', async (t) => {
  for (const [content, message] of [
    [`${SAMPLES.csv}raed,0,1\n`, /line 5: op "raed"/],
    [`${SAMPLES.csv}read,-4,1\n`, /line 5: offset "-4"/],
    [`${SAMPLES.csv}read,9007199254740991,9\n`, /line 5: offset \+ length/],
    [`${SAMPLES.dxt} X_POSIX 1 read 1 0\n`, /line 9: this row has 5 fields/],
    [`${SAMPLES.dxt}oops\n`, /line 9: "oops" is not a DXT row/],
    [`${SAMPLES.fio2}/run/in read 5\n`, /line 8: .* is not an iolog row/],
    [`${SAMPLES.fio3}/run/in read 0 5\n`, /line 6: .* starts with a time/],
    ['/run/in read 0 5\n', /no header; a CSV file .* a fio iolog .* DXT text/],
    ['fio version 4 iolog\n', /line 1: version 4/],
    ['# darshan log version: 3.41\nPOSIX 0 1 POSIX_OPENS 1\n', /line 2: .* run darshan-dxt-parser/],
    [Buffer.from('3.41\0\0\0\0\x23\x8b\x64\0\0\0\0\0', 'latin1'), /binary Darshan log.*darshan-dxt-parser .*trace/],
  ]) {
    await t.rejects(read(content), message);
  }
  await t.rejects(summariseTrace(saved('# darshan log version: 3.41\n')), /DXT_ENABLE_IO_TRACE/);
});

t.test('a long trace is summarised by file, with every row counted', async (t) => {
  const rows = Array.from(
    { length: 30_000 },
    (_, at) => `write,${at * 512},512,${at % 3 ? 'large' : 'small'},${at % 4}`,
  );
  const { totals, files } = await summariseTrace(saved(gzipSync(`op,offset,length,file,rank\n${rows.join('\n')}`)));
  t.same(totals, { reads: 0, writes: 30_000, bytesRead: 0, bytesWritten: 30_000 * 512 });
  t.same(
    files.map(({ name, bytes }) => `${name} ${bytes / 512}`),
    ['large 20000', 'small 10000'],
  );
  t.equal(effectiveProcessCount(files), 4);
});
