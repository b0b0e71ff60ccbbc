import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import { runIo } from '../../../dist/tools/bench/io/io.js';
import { offsetOf, resolveIoSettings } from '../../../dist/tools/bench/io/options.js';
import { until } from '../../support/cluster.js';
import { MOTLEY, motley, motleyJson, startMotley } from '../../support/command.js';

/** Makes a directory, and returns functions that give the arguments for `bench io` and `bench meta` in it. */
function setUp(t) {
  const directory = fs.mkdtempSync(join(tmpdir(), 'motley-bench-'));
  t.teardown(() => fs.rmSync(directory, { recursive: true, force: true }));
  const file = join(directory, 'test');
  const io = (flags) => ['bench', 'io', '-o', file, ...flags.split(' ')];
  const meta = (flags) => ['bench', 'meta', '-d', directory, ...flags.split(' ')];
  return { directory, file, io, meta, names: () => fs.readdirSync(directory) };
}

const childrenOf = (pid) =>
  fs.readFileSync(`/proc/${pid}/task/${pid}/children`, 'latin1').trim().split(' ').map(Number);

function isRunning(pid) {
  try {
    return !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    // The process has ended, and its directory in /proc is gone.
    return false;
  }
}

t.test("io prints IOR's table and leaves nothing", async (t) => {
  const { io, names } = setUp(t);
  const { status, stdout, stderr } = await motley(io('-N 2 -b 1m -t 64k -w -r -W -R -e -C -i 2 --posix.odirect'));
  t.same([status, stderr, names()], [0, '', []]);
  const [header, ...rows] = stdout
    .split('\n\n')[1]
    .split('\n')
    .map((line) => line.split(/ +/));
  t.equal(
    header.join(' '),
    'access bw(MiB/s) IOPS Latency(s) block(KiB) xfer(KiB) open(s) wr/rd(s) close(s) total(s) iter',
  );
  t.same(
    rows.map((row) => [0, 4, 5, 10].map((column) => row[column]).join(' ')),
    ['write 1024 64 0', 'read 1024 64 0', 'write 1024 64 1', 'read 1024 64 1'],
  );
  t.match(stdout, /Data verified/);
  t.notMatch(stdout, /emulated/);
});

t.test('blocks of a shared file alternate between the processes', async (t) => {
  const settings = resolveIoSettings({ file: 'f', processes: 3, blockBytes: 32, transferBytes: 16, segments: 2 });
  t.same(
    [0, 1, 2, 3].map((index) => offsetOf(settings, 1, index)),
    [32, 48, 128, 144],
  );
});

t.test('a later run checks a kept file with other sizes, and names the first wrong byte', async (t) => {
  const { file, io, names } = setUp(t);
  const { results } = await motleyJson(io('-N 3 -b 94016 -t 47008 -s 4 -z -w -k -i 2'));
  const bytes = 3 * 94016 * 4;
  t.has(results, [{ access: 'write', bytes, iteration: 0 }, { iteration: 1 }]);
  t.equal(results[0].bytesPerSecond, bytes / results[0].totalSeconds);
  t.equal(fs.statSync(file).size, bytes);
  const check = { file, blockBytes: bytes, transferBytes: 64, checkWrite: true, keep: true };
  t.has(await runIo(check), { verified: true });
  await t.rejects(runIo({ ...check, signature: 5 }), /wrong data/);
  await t.rejects(runIo({ ...check, segments: 2 }), /ends at offset 1128192/);

  const data = fs.readFileSync(file);
  for (const offset of [900_001, 123_457, 300_000]) data[offset] ^= 1;
  fs.writeFileSync(file, data);
  const { status, stderr } = await motley(io('-N 2 -b 94016 -t 47008 -s 6 -z -R'));
  t.equal(status, 1);
  t.match(stderr, /^motley: wrong data in .*test, first at offset 123457 \(3 of 24 transfers differ\).*\n$/);
  t.same(names(), ['test'], 'the damaged file stays');
});

t.test('files of two processes differ, and a run without -k removes them', async (t) => {
  const { file, names } = setUp(t);
  const options = { file, processes: 2, filePerProcess: true, reorder: true };
  await runIo({ ...options, write: true, keep: true });
  t.same(names(), ['test.00000000', 'test.00000001']);
  t.notOk(fs.readFileSync(`${file}.00000000`).equals(fs.readFileSync(`${file}.00000001`)));
  t.has(await runIo({ ...options, checkRead: true }), { results: [{ access: 'read', bytes: 2 << 20 }] });
  t.same(names(), []);
});

t.test('after a deadline, only what was written is read', async (t) => {
  const { io } = setUp(t);
  const { results } = await motleyJson(io('-N 2 -b 1g -t 64 -z -C -D 1ms -w -W -R'));
  t.ok(results[1].bytes > 0 && results[1].bytes <= results[0].bytes && results[0].bytes < 2 ** 31);
});

t.test('reads come from the disk', async (t) => {
  // Not under the temporary directory, which may be in memory.
  const file = join(t.testdir(), 'test');
  const readBytes = () => Number(/^read_bytes: (\d+)/m.exec(fs.readFileSync('/proc/self/io', 'latin1'))[1]);
  const before = readBytes();
  await runIo({ file, blockBytes: 8 << 20, write: true, checkWrite: true, read: true });
  t.ok(readBytes() - before >= 16 << 20);
});

t.test('a file with other data is neither replaced nor removed, and -E writes in place', async (t) => {
  const { file } = setUp(t);
  const text = 'a thesis'.repeat(8);
  fs.writeFileSync(file, text);
  const { ino } = fs.statSync(file);
  await t.rejects(runIo({ file }), /does not hold a benchmark's data/);
  await runIo({ file, read: true, blockBytes: 64, transferBytes: 64 });
  t.equal(fs.readFileSync(file, 'utf8'), text);
  await runIo({ file, useExisting: true });
  t.has(fs.statSync(file), { ino, size: 1 << 20 });
});

t.test("meta gives mdtest's rows and leaves nothing", async (t) => {
  const { directory, meta, names } = setUp(t);
  const { results } = await motleyJson(meta('-N 2 -n 10 -u -F -w 3901 -e 515 -i 2'));
  const rows = results.map(({ operation, operations, seconds }) => `${operation} ${operations}x${seconds.length}`);
  t.same(rows, [
    ...['creation', 'stat', 'read', 'removal'].map((name) => `File ${name} 20x2`),
    'Tree creation 2x2',
    'Tree removal 2x2',
  ]);
  t.equal(results[0].maxPerSecond, 20 / Math.min(...results[0].seconds));
  const { stdout } = await motley(['bench', 'meta', '-d', join(directory, 'new'), '-N', 2, '-n', 10, '-D']);
  t.match(stdout, /Directory creation +\d[^]*Directory stat[^]*Directory rename[^]*Directory removal/);
  t.notMatch(stdout, /File/);
  t.same(names(), []);
});

t.test('bad input gets a one-line error', async (t) => {
  const { directory, io, meta } = setUp(t);
  for (const [args, status, message] of [
    [io('-b 1m -t 384k'), 2, /block size.*multiple of the transfer/],
    [io('-t 0'), 2, /multiple of 8/],
    [io('-b 1000 -t 1000 --posix.odirect'), 2, /multiple of 512/],
    [io('-N 0'), 2, /whole number/],
    [io('-b 1p -s 8'), 2, /8 PiB/],
    [io('-r'), 1, /does not exist; write it first/],
    [io(`-o ${directory}`), 1, /not a regular file/],
    [io(`-o ${directory}/no/file`), 1, /directory .*no does not exist/],
    [meta('-e 1k'), 2, /raise -w/],
    [meta(`-d ${MOTLEY}`), 1, /not a directory/],
  ]) {
    const result = await motley(args);
    t.match(result, { status, stdout: /^$/, stderr: message }, args.join(' '));
    t.match(result.stderr, /^motley: .*\n$/);
  }
});

t.test('a failed write names the file, and cleans up', async (t) => {
  const { io, meta, names } = setUp(t);
  for (const args of [io('-N 2 -b 4m'), meta('-F -w 4m')]) {
    const result = await motley(args, { prefix: ['prlimit', '--fsize=1000000'] });
    t.match(result, { status: 1, stderr: /^motley: cannot write \/.*EFBIG/ });
    t.same(names(), []);
  }
});

t.test('no process outlives the run, however it ends', async (t) => {
  const { io, meta, names } = setUp(t);
  const longIo = io('-N 2 -b 1g -t 8 -D 60');
  for (const [args, end, message] of [
    [longIo, (pid) => process.kill(-pid, 'SIGINT'), /^motley: interrupted\n$/],
    [meta('-N 2 -n 500000 -u'), (pid) => process.kill(pid, 'SIGTERM'), /^motley: interrupted\n$/],
    [longIo, (pid) => process.kill(childrenOf(pid)[0], 'SIGKILL'), /ended early \(SIGKILL\)/],
    [longIo, (pid) => process.kill(pid, 'SIGKILL')],
  ]) {
    const { child, done } = startMotley(args, { detached: true });
    await until('the run has begun', () => names().length > 0);
    const ranks = childrenOf(child.pid);
    t.equal(ranks.length, 2);
    end(child.pid);
    const result = await done;
    await until('the ranks have ended', () => !ranks.some(isRunning));
    if (!message) continue;
    t.match(result, { status: 1, stderr: message });
    t.same(names(), []);
  }
});

t.test('a terminal gets progress bars', async (t) => {
  const { file } = setUp(t);
  const env = { PATH: process.env.PATH, TERM: 'xterm', NODE: process.execPath, MOTLEY, FILE: file };
  const command = 'stty cols 100; "$NODE" "$MOTLEY" bench io -o "$FILE"';
  t.match(
    String(execFileSync('script', ['-qec', command, '/dev/null'], { env })),
    /write ░+ 0% +0 B of 1 MiB[^]*read ░/,
  );
});
