import { readFileSync } from 'node:fs';
import { parseHTML } from 'linkedom';
import t from 'tap';
import { layoutProblem } from '../../../dist/policy/layout/layout.js';
import { planFromOptions } from '../../../dist/tools/admin/plan/options.js';
import { layoutForWorkload, parseWorkloadSpec } from '../../../dist/tools/admin/plan/workload-spec.js';
import { cluster, GiB, KiB, loads, MiB, MIXES, near } from '../../policy/padp/fixtures.js';
import { motley, motleyJson } from '../../support/command.js';

const words = (text) => text.split(' ');
const COSTS = words(
  'plan --hdd 4 --ssd 4 --hdd-alpha 0.3ms --hdd-bandwidth 100MB/s --ssd-alpha 0.1ms --ssd-bandwidth 400MB/s --network 1250MB/s',
);
const PAPER = [...COSTS, ...words('--procs 8 --procs-per-node 1 --request 512k')];
const probed = { ...cluster(MIXES['3+1']), emulated: true };
const planWith = (options) => planFromOptions(options, async () => probed);

const lookups = Array.from({ length: 500 }, (_, n) => `read,${((n * 7919) % 4096) * 4096},4096,/job/index,${n}`);
const stream = Array.from({ length: 500 }, (_, n) => `write,${n * MiB},${MiB},/job/<b>out,${500 + n}`);
const directory = t.testdir({ 'job.csv': ['op,offset,length,file,time', ...lookups, ...stream, 'close,,'].join('\n') });
const trace = `${directory}/job.csv`;

t.test("costs on the command line give the paper's optimum, its three terms and the gain", async (t) => {
  const plan = await motleyJson(PAPER);
  t.has(plan, { hddStripe: 8192, ssdStripe: 122880 });
  t.ok(near(plan.costSeconds, 0.004044, 1e-4) && near(plan.equalStripeCostSeconds, 0.0080623, 1e-4));
  t.equal(plan.terms.connectSeconds + plan.terms.transferSeconds + plan.terms.storageSeconds, plan.costSeconds);
  const { stdout } = await motley([...PAPER, '--connect', '1ms']);
  t.match(stdout, /connect +transfer +storage +total\nplanned +8 KiB +120 KiB +8\.000 ms[^]*equal stripes: 1\.33×/);
});

t.test('a request that cannot be split says which round was planned', async (t) => {
  t.match((await motley([...COSTS, '--request', '500k'])).stdout, /nearest round that can: 507904 bytes/);
});

t.test('wrong usage gives one line that names the flag', async (t) => {
  for (const [args, message] of [
    [COSTS, /--request is missing/],
    [words('plan --hdd 4 --request 1m'), /--hdd-alpha is missing/],
    [words('plan --hdd 0 --request 1m'), /no servers/],
    [[...PAPER, '--request', '0'], /--request.*not a size/],
    [[...PAPER, '--procs-per-node', '9'], /--procs-per-node is above --procs/],
    [[...PAPER, '--cluster', directory], /--cluster does not go with costs/],
    [[...PAPER, '--trace', trace], /--request does not go with --trace/],
  ]) {
    const { status, stdout, stderr } = await motley(args);
    t.same([status, stdout, stderr.trim().split('\n').length], [2, '', 1]);
    t.match(stderr, message);
  }
});

t.test("a cluster's plan is that of layout set --for, and is labelled if emulated", async (t) => {
  const result = await planWith({ request: 512 * KiB, procs: 8, op: 'read', access: 'random' });
  const planned = layoutForWorkload(parseWorkloadSpec('request=512k,procs=8,op=read,access=random'), probed);
  t.same(result.layoutFor('any'), planned);
  t.same(result.json.regions, planned.regions);
  t.match(planned.reason, /^planned for random reads of 512 KiB by 8 processes; predicted 2\.\d\d×/);
  t.match(JSON.stringify(result.blocks), 'predicted (emulated)');
});

t.test('a layout that does not fit is not applied', async (t) => {
  const result = await planWith({ request: MiB, size: 2 ** 20 * GiB });
  t.equal(result.json.fits, false);
  t.throws(() => result.layoutFor('any'), /no layout fits the free space/);
});

t.test('a workload can be given as one argument', async (t) => {
  const spec = parseWorkloadSpec('Request=1m, op=W,access=seq,direct');
  t.same(spec, { requestBytes: MiB, processes: 1, op: 'write', access: 'sequential', direct: true });
  t.throws(() => parseWorkloadSpec('procs=8'), /request size is missing/);
  t.throws(() => parseWorkloadSpec('request=1m,proc=8'), /"proc" is not known/);
  t.throws(() => parseWorkloadSpec('request=1m,request=2m'), /given twice/);
});

t.test('each file of a trace gets its own plan, and any other path gets the plan for the whole trace', async (t) => {
  const { json, layoutFor } = await planWith({ trace });
  t.has(json.trace, { reads: 500, writes: 500, bytesRead: 500 * 4096, bytesWritten: 500 * MiB });
  t.same(
    json.files.map(({ name, regions }) => [name, layoutProblem(regions), Object.keys(loads(regions[0])).length]),
    [
      ['/job/<b>out', undefined, 4],
      ['/job/index', undefined, 1],
    ],
  );
  t.same(layoutFor('/mnt/index').regions, json.files[1].regions);
  t.match(layoutFor('/mnt/results'), { regions: json.regions, reason: /planned from the trace job\.csv/ });
});

t.test('a report is one page with the explanation and a chart', async (t) => {
  for (const [args, text] of [
    [PAPER, /gain over equal stripes: 1\.99×/],
    [[...COSTS, '--trace', trace], /1 row left out: close[^]*For \/job\/<b>out/],
  ]) {
    t.match((await motley([...args, '--html', `${directory}/plan.html`])).stdout, text);
    const { document } = parseHTML(readFileSync(`${directory}/plan.html`, 'utf8'));
    t.match(document.body.textContent, text);
    t.ok(document.querySelectorAll('svg [aria-label=line] path').length >= 2);
    t.equal(document.querySelectorAll('script, link, [src], [href], b').length, 0);
  }
});
