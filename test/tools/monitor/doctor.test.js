import { chmodSync, cpSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import t from 'tap';
import { sh, startCluster } from '../../support/cluster.js';
import { motley } from '../../support/command.js';
import { asRoot } from '../../support/needs.js';

const CHECKS = 'fuse configuration permissions store disks reachability mounts clocks space probes repairs'.split(' ');

const cluster = await startCluster(t, ['--hdd', 1, '--ssd', 1]);
await cluster.stopSupervisor();
const { dataServers } = JSON.parse(readFileSync(join(cluster.dir, 'cluster.json'), 'utf8'));
const hddDir = resolve(cluster.dir, dataServers.find(({ id }) => id === 'hdd0').dir);

/**
 * Runs `motley doctor`. Returns the exit status, and for each check its findings as lines of "result: detail =>
 * remedy".
 */
async function doctor(dir = cluster.dir, options = {}) {
  const { status, stdout } = await motley(['doctor', '--cluster', dir, '--json'], options);
  const found = { status };
  for (const { check, result, detail, remedy } of JSON.parse(stdout).checks)
    found[check] = `${found[check] ?? ''}${result}: ${detail} => ${remedy}\n`;
  return found;
}

/** Returns options that run a command in a mount namespace of its own, after `script` has prepared that. */
const inMountNamespace = (script) => ({ prefix: ['unshare', '--mount', 'sh', '-ec', `${script}; exec "$@"`, 'sh'] });

t.test('a healthy cluster passes, and every check is listed', async (t) => {
  const output = await cluster.run('doctor');
  t.match(output, /^Health: ok\.$/m);
  const lines = output.match(/^(ok|warning) +\w+/gm);
  t.same([...new Set(lines.map((line) => line.split(/ +/)[1]))], CHECKS);
});

t.test('without a cluster it checks the machine', async (t) => {
  const unnamed = await motley(['doctor'], { env: { MOTLEY_CLUSTER: '' } });
  t.match(unnamed.stdout, /^ok +fuse/);
  const absent = await doctor(join(cluster.root, 'none'), { env: { PATH: cluster.root } });
  t.match(absent, {
    status: 1,
    fuse: /^problem: fusermount3 .* => install the package fuse3/,
    configuration: /^problem: there is no cluster .* => make one/,
    store: /^skipped/,
  });
});

t.test('it reports a wrong clock and an old probe', async (t) => {
  const shift = join(cluster.root, 'shift.cjs');
  writeFileSync(shift, 'const { now } = Date; Date.now = () => now() + 100 * 86400e3;');
  t.match(await doctor(cluster.dir, { env: { NODE_OPTIONS: `--require ${shift}` } }), {
    status: 1,
    clocks: /^problem: .*mds0 is 8\d{6}\.\d s behind.* => .*NTP/,
    probes: /^warning: the last probe was 100 days ago => run "motley probe/,
  });
});

t.test("it reports an exposed or wrong secret in a client's copy of the directory", async (t) => {
  const copy = join(cluster.root, 'copy');
  mkdirSync(copy);
  for (const file of ['cluster.json', 'secret']) cpSync(join(cluster.dir, file), join(copy, file));
  chmodSync(join(copy, 'secret'), 0o640);
  t.match(await doctor(copy), { status: 0, permissions: /^warning: the group/, store: /^skipped/, disks: /^skipped/ });
  chmodSync(join(copy, 'secret'), 0o644);
  t.match(await doctor(copy), { status: 1, permissions: /^problem: every user can read .* => run "chmod 600/ });
  chmodSync(join(copy, 'secret'), 0o600);
  writeFileSync(join(copy, 'secret'), 'another');
  t.match(await doctor(copy), { status: 1, reachability: /^problem: .* => copy cluster.json and the secret/ });
});

t.test('it reports a paused server and a dead mount', async (t) => {
  const pid = cluster.pidOf('ssd0');
  await cluster.kill((await cluster.status()).mounts[0].pid);
  process.kill(pid, 'SIGSTOP');
  t.match(await doctor(), {
    status: 1,
    reachability: new RegExp(`^problem: cannot reach ssd0 .*kill -CONT ${pid}"\n$`),
    mounts: /^problem: the mount .* is dead => run "motley mount/,
  });
});

t.test('it reports a cluster that is down', async (t) => {
  await cluster.killAll();
  t.match(await doctor(), {
    status: 1,
    reachability: /^problem: cannot reach mds0 .* => run "motley up/,
    store: /^ok/,
    disks: /^ok/,
    clocks: /^skipped/,
  });
});

t.test('it reports a missing FUSE device, a full and foreign disk, and read-only logs', asRoot, async (t) => {
  const script = `mount -t tmpfs -o size=2m none "${hddDir}"; head -c 2m /dev/zero >"${hddDir}/filler"
    mount -t tmpfs -o ro none "${cluster.dir}/logs"; mount -t tmpfs none /dev`;
  t.match(await doctor(cluster.dir, inMountNamespace(script)), {
    fuse: /^problem: there is no \/dev\/fuse => run "modprobe fuse"/,
    space: /^problem: hdd0 is full: 0 B free of 2 MiB => delete files/m,
    disks: /^problem: .* holds other files/,
    permissions: /^problem: you may not write to .*logs => /,
  });
});

t.test('it reports a damaged store and a missing disk', async (t) => {
  await sh('rm "$1"/store/*; yes | head -c 9000 >"$1"/store/meta.db || true', cluster.dir);
  renameSync(hddDir, `${hddDir}.gone`);
  t.match(await doctor(), {
    store: /^problem: cannot open the store .* => \w/,
    disks: /^problem: cannot read the data directory .* => mount its disk/,
  });
  await sh('echo "{" >"$1"/cluster.json', cluster.dir);
  t.match(await cluster.attempt('doctor'), {
    status: 1,
    stdout: /^PROBLEM +configuration .* not valid.*\n +Remedy: /m,
  });
});
