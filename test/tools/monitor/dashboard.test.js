import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import t from 'tap';
import { sh, startCluster, until } from '../../support/cluster.js';
import { startMotley } from '../../support/command.js';
import { needs } from '../../support/needs.js';
import { CHROMIUM, openBrowser } from './browser.js';
import { underLoad } from './support.js';

/** A file name that would run a script if the page did not escape it. */
const TAG = `"><img src=x onerror=alert(1)>&amp;`;

const cluster = await startCluster(t, ['--hdd', 1, '--ssd', 1, '--emulate']);
const dashboard = startMotley(['dashboard', '--cluster', cluster.dir], { timeoutMs: 280_000 });
t.teardown(() => {
  dashboard.child.kill('SIGKILL');
});
const url = await until('it prints its URL', () => /^(\S+)\n/.exec(dashboard.output.stdout)?.[1]);
mkdirSync(join(cluster.mnt, 'd'));
await cluster.run('layout', 'set', join(cluster.mnt, 'd'), '--stripes', 'hdd=32k,ssd=96k');
writeFileSync(join(cluster.mnt, 'd', TAG), Buffer.alloc(4 << 20, 1));

async function fetchPage(path, options = {}) {
  const [response] = await once(request(url, { path, agent: false, ...options }).end(), 'response');
  return { status: response.statusCode, body: await text(response) };
}

t.test('the dashboard listens on loopback, is read-only, and answers only to its own host names', async (t) => {
  t.match(url, /^http:\/\/127\.0\.0\.1:\d+\/$/);
  for (const host of ['localhost:9', '[::1]:80', '127.0.0.1'])
    t.equal((await fetchPage('/style.css', { headers: { host } })).status, 200, host);
  for (const host of ['other.example', 'localhost.example:80', '127.0.0.1.example'])
    t.equal((await fetchPage('/', { headers: { host } })).status, 403, host);
  for (const method of ['POST', 'PUT', 'DELETE']) t.equal((await fetchPage('/', { method })).status, 405, method);
  for (const path of ['/../secret', '//', '/%']) t.equal((await fetchPage(path)).status, 404, path);
});

t.test('a path starts at the root or at a mount, and a wrong one is explained', async (t) => {
  const layout = async (path) => (await fetchPage(`/?path=${encodeURIComponent(path)}`)).body;
  for (const path of ['d', '/d/', join(cluster.mnt, 'd')])
    t.match(await layout(path), 'for new files in this directory');
  for (const path of ['/none', `/d/${TAG}/below`]) t.match(await layout(path), /There is no .*; give a path/);
  for (const path of ['\0', 'x'.repeat(300)]) t.match(await layout(path), 'class="alert"');
});

t.test('a bad option is reported in one line', async (t) => {
  const taken = await cluster.attempt('dashboard', '--port', new URL(url).port);
  t.match(taken, { status: 1, stderr: /^motley: .*give another --port\n$/ });
  t.match(await cluster.attempt('dashboard', '--listen', ''), { status: 2, stderr: /--listen is empty/ });
});

t.test(
  'in Chromium, the page shows the cluster and keeps itself up to date',
  needs('the package chromium', CHROMIUM),
  async (t) => {
    const browser = await openBrowser();
    t.teardown(() => browser.close());
    const textOf = (id) => browser.evaluate(`document.getElementById('${id}').innerText`);
    const shows = (id, pattern) =>
      until(`#${id} shows ${pattern}`, async () => pattern.test(await textOf(id))).then(() =>
        t.pass(`#${id}: ${pattern}`),
      );
    const widths = (selector) =>
      browser.evaluate(`[...document.querySelectorAll('${selector}')].map((e) => e.getBoundingClientRect().width)`);

    await browser.send('Page.navigate', { url });
    await shows('devices', /Devices\s+emulated[^]*hdd0[^]*iB free[^]*ssd0/);
    await shows('metadata', /mds0[^]*delegate[^]*100%/);
    await shows('standby', /Power management is off/);
    await shows('layout', /Type the path/);
    const [whole] = await widths('.interval');
    const filled = await widths('.interval span');
    t.ok(Math.abs(filled.reduce((a, b) => a + b) / whole - 0.5) < 0.02, 'half of the interval is occupied');

    await browser.evaluate(`document.getElementById('path').focus()`);
    await browser.send('Input.insertText', { text: `/d/${TAG}` });
    await underLoad(join(cluster.mnt, 'load'), async () => {
      await shows('users', new RegExp(`uid ${process.getuid()}\\s+100%`));
      await shows('summary', /Write\s+emulated\s+[1-9]/);
    });
    t.equal(await browser.evaluate('document.activeElement.value'), `/d/${TAG}`, 'refreshes keep what is being typed');
    await browser.send('Input.dispatchKeyEvent', { type: 'keyDown', key: 'Enter', text: '\r' });
    await shows('picture', /4 MiB[^]*hdd0\s+32 KiB/);
    const [small, large] = (await widths('.stripe')).sort((a, b) => a - b);
    t.ok(Math.abs(large / small - 3) < 0.05, 'stripes are drawn to scale');

    const migrate = ['layout', 'migrate', join(cluster.mnt, 'd', TAG), '--equal', '64k', '--rate', '16KiB/s'];
    const migration = startMotley(migrate);
    try {
      await shows('repairs', /copied/);
      await shows('picture', /Migrating to[^]*64 KiB/);
      for (const id of ['repairs', 'picture']) t.match(await textOf(id), `/d/${TAG}`, `the name is text in #${id}`);
      t.equal(await browser.evaluate('document.images.length'), 0);
    } finally {
      migration.child.kill('SIGKILL');
      await migration.done;
    }

    await sh('kill -STOP $1', cluster.pidOf('hdd0'));
    await shows('devices', /hdd0\s+HDD\s+down[^]*ssd0\s+SSD\s+up/);
    await cluster.killAll();
    await shows('panels', /No metadata server answers/);

    const fetched = browser.eventsOf('Network.requestWillBeSent').map(({ request }) => request.url);
    t.same(
      fetched.filter((each) => !each.startsWith(url) && !each.startsWith('data:')),
      [],
      'no outside assets',
    );
    t.same([...browser.eventsOf('Log.entryAdded'), ...browser.eventsOf('Runtime.exceptionThrown')], [], 'no errors');
    dashboard.child.kill('SIGTERM');
    await until('the page says that it is old', () => browser.evaluate(`!document.getElementById('lost').hidden`));
  },
);

t.test('SIGTERM ends it cleanly', async (t) => {
  if (!dashboard.child.killed) dashboard.child.kill('SIGTERM');
  t.match(await dashboard.done, { status: 0, stderr: /^$/ });
});
