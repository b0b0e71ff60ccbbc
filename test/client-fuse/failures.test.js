import { spawn } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import t from 'tap';
import { sh, shell, startCluster, until } from '../support/cluster.js';

t.setTimeout(600_000);
const slow = { timeout: 200_000 };
const MIB = 1 << 20;
const cluster = await startCluster(t, ['--hdd', 1, '--ssd', 1, '--lease', 2]);
const a = cluster.mnt;

const usedBytes = async () => Number((await sh('du -sB1 "$1/data" | cut -f1', cluster.dir)).trim());
const spaceReturns = (toBytes) => until('the space has returned', async () => (await usedBytes()) < toBytes + 2 * MIB);
const clientOf = async (path) => (await cluster.status()).mounts.find((mount) => mount.path === path).pid;

function capacityOf(path) {
  const { blocks, bsize } = fs.statfsSync(path);
  return blocks * bsize;
}

async function whileServersAreStopped(work) {
  const pids = (await cluster.status()).servers.map(({ pid }) => pid);
  for (const pid of pids) process.kill(pid, 'SIGSTOP');
  try {
    return await work();
  } finally {
    for (const pid of pids) process.kill(pid, 'SIGCONT');
  }
}

await t.test('space is taken by fallocate and returned by rm', slow, async (t) => {
  const before = await usedBytes();
  t.equal(capacityOf(a), capacityOf(cluster.root), 'two servers on one device count it once');
  await sh('fallocate -l 200M "$1/big"', a);
  t.ok(fs.statSync(`${a}/big`).blocks * 512 >= 200 * MIB);
  t.ok((await usedBytes()) >= before + 200 * MIB);
  fs.rmSync(`${a}/big`);
  await spaceReturns(before);
});

await t.test('a file that another client unlinks lives until it is closed', slow, async (t) => {
  const b = await cluster.mount('b');
  const before = await usedBytes();
  const data = Buffer.alloc(8 * MIB, 'x');
  for (const name of ['held', 'control']) fs.writeFileSync(`${a}/${name}`, data);
  const fd = fs.openSync(`${a}/held`, 'r+');
  for (const name of ['held', 'control']) fs.rmSync(`${b}/${name}`);
  await spaceReturns(before + data.length);
  t.ok(fs.readFileSync(fd).equals(data), 'the open file is intact after a file that was unlinked later has been freed');
  t.equal(fs.fstatSync(fd).nlink, 0);
  fs.closeSync(fd);
  await spaceReturns(before);
});

await t.test('a client is killed', slow, async (t) => {
  const dead = await cluster.mount('dead');
  fs.writeFileSync(`${dead}/closed`, 'intact');
  const before = await usedBytes();
  const script = 'exec 3>"$1/lock" 4>"$1/gone"; flock 3; head -c 8M /dev/zero >&4; rm "$1/gone"; echo held; read';
  const holder = spawn('bash', ['-ec', script, 'bash', dead]);
  t.teardown(() => holder.kill('SIGKILL'));
  await once(holder.stdout, 'data');
  t.equal((await shell('flock -n "$1/lock" true', a)).status, 1, 'its lock holds while it lives');
  t.ok((await usedBytes()) >= before + 8 * MIB);

  await cluster.kill(await clientOf(dead));
  t.equal((await shell('flock "$1/lock" true', a)).status, 0, 'a waiter gets the lock when the lease expires');
  await spaceReturns(before);
  t.throws(() => fs.readdirSync(dead), { code: 'ENOTCONN' });
  await cluster.mount('dead');
  t.equal(fs.readFileSync(`${dead}/closed`, 'utf8'), 'intact', 'the next mount clears the dead one');
});

await t.test('servers are unresponsive', slow, async (t) => {
  const shortTimeout = await cluster.mount('short-timeout', '--timeout', 1);
  // The supervisor would restart the stopped servers.
  await cluster.stopSupervisor();
  const [signalled, timedOut] = await whileServersAreStopped(() =>
    Promise.all([shell('timeout 1 stat "$1/new"', a), shell('LC_ALL=C stat "$1/new"', shortTimeout)]),
  );
  t.equal(signalled.status, 124, 'a signal ends the call');
  t.match(timedOut.stderr, /Input\/output error/, 'the deadline ends the call too');
  fs.writeFileSync(`${a}/new`, 'back');
  t.equal(await until('the other mount recovers', () => fs.readFileSync(`${shortTimeout}/new`, 'utf8')), 'back');
});
