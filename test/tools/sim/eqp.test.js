import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Random } from '../../../dist/policy/random.js';
import { readTraffic } from '../../../dist/tools/sim/eqp/arrivals-file.js';
import { Cluster } from '../../../dist/tools/sim/eqp/cluster.js';
import { motley, motleyJson } from '../../support/command.js';

const RIVALS = ['reactive', 'predictive', 'ei', 'autoscale'];
const saved = (t, content) => join(t.testdir({ 'load.csv': content }), 'load.csv');

async function simulate(...args) {
  const { policies } = await motleyJson(['sim', 'eqp', ...args]);
  return Object.fromEntries(policies.map((run) => [run.policy, run]));
}

t.test("on the daily cycle, EQP saves the paper's 28.6% and breaks the SLA least", async (t) => {
  const runs = await simulate();
  t.ok(runs.eqp.saving >= 0.286);
  t.equal(runs['all-on'].saving, 0);
  for (const rival of RIVALS) t.ok(runs.eqp.violations < runs[rival].violations, rival);
});

t.test("when requests come in clumps, the rule that sees it beats the paper's", async (t) => {
  const runs = await simulate('--load', 'clumps', '--duration', '1h');
  t.ok(runs.eqp.violations < runs['eqp-paper-rule'].violations / 2);
});

t.test('a server drains before standby, takes 10 s to wake, and all its time is counted', async (t) => {
  const cluster = new Cluster(2, 2, 'random');
  const server = cluster.servers[1];
  /** Runs some idle seconds, and returns the first letter of the server's state after each. */
  const states = (seconds) => {
    let letters = '';
    for (let second = 0; second < seconds; second++) {
      cluster.runSecond([]);
      letters += server.state[0];
    }
    return letters;
  };
  cluster.runSecond([{ atSeconds: 0.5, serviceSeconds: 3, hash: 0.9 }]);
  cluster.sendToStandby(server);
  t.equal(states(6), 'llssss');
  cluster.wake(server);
  t.equal(states(11), 'wwwwwwwwwaa');
  t.same(cluster.usage, { busySeconds: 3, idleSeconds: 18 + 2, standbySeconds: 2, suspends: 1, resumes: 1 });
});

t.test("a user's file, with a page of plots", async (t) => {
  const path = saved(t, 'time,rate\n0,300\n120,0\n240,300\n');
  const { eqp } = await simulate('--arrivals', path, '--html', `${path}.html`);
  t.same(
    [2, 6, 10].map((period) => eqp.periods[period].arrivalsPerSecond),
    [300, 0, 300],
  );
  t.equal(eqp.periods[7].servers, 1);
  const page = readFileSync(`${path}.html`, 'utf8');
  t.equal(page.match(/<figcaption>/g).length, 4);
  t.notMatch(page, 'NaN');
});

const COUNTS = 'time,requests\n0,60\n60,180\n';
const SPELLINGS = {
  counts: COUNTS,
  rates: 'time,rate\n0,1\n60,3\n',
  'rows out of order, and with one time': 'time,requests\n60,100\n0,60\n60,80\n',
  'a spreadsheet export': '\uFEFFMonday\r\nTimestamp;Count\r\n2024/03/01 14:00;60\r\n\r\n2024/03/01 14:01;180\r\n',
  'time zones': 'time,requests\n2024-03-01T14:00:00Z,60\n2024-03-01T15:01:00+01:00,180\n',
  'UTF-16': Buffer.from(`\uFEFF${COUNTS}`, 'utf16le'),
  'one request a row': ['time', ...Array.from({ length: 240 }, (_, i) => (i < 60 ? i : 40 + Math.floor(i / 3)))].join(
    '\n',
  ),
};
for (const [name, content] of Object.entries(SPELLINGS)) {
  t.test(`reads ${name}`, async (t) => {
    const traffic = await readTraffic(saved(t, content), new Random(1));
    const counts = Array.from({ length: traffic.seconds }, (_, second) => [...traffic.arrivalsIn(second)].length);
    t.same(counts, [...Array(60).fill(1), ...Array(60).fill(3)]);
  });
}

const MISTAKES = [
  ['time,requests\n', /no rows/],
  ['when,requests\n0,1\n', /no header/],
  ['time,requests\n0,1\n60,many\n', /line 3: requests "many"/],
  ['time,rate\n0,-1\n60,1\n', /line 2: .* below 0/],
  ['time,requests\n01/03/2024 14:00,1\n', /line 2: .* neither seconds nor/],
  ['time\n1709301600000\n1709305200000\n', /over 7 days/],
  ['time,requests\n0,0\n60,0\n', /no request/],
];
for (const [index, [content, cause]] of MISTAKES.entries()) {
  t.test(`a bad file is refused with its cause, case ${index}`, (t) =>
    t.rejects(readTraffic(saved(t, content), new Random(1)), cause),
  );
}

t.test('a run that would take hours is refused', async (t) => {
  t.match(await motley(['sim', 'eqp', '--rate', '1000000']), { status: 2, stderr: /lower --rate/ });
});
