// Kills processes, or simulates power losses, while workers (worker.js) change files, and checks what survives.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import {
  findRunning,
  listRunning,
  mountProcessName,
  sendSignal,
  waitForExit,
} from '../../dist/daemons/process/processes.js';
import { until } from './cluster.js';
import { dice } from './data.js';
import { Worker } from './worker.js';

const WORKERS = 3;

/**
 * Each worker's first directory gets the `layout`, which is a list of flags for `motley layout set`. The other keeps
 * the default layout, so with one copy its small files are inline until they grow.
 */
async function makeWorkers(cluster, seed, { durable, layout }) {
  const workers = Array.from({ length: WORKERS }, (_, index) => new Worker(cluster.mnt, `${seed}-${index}`, durable));
  for (const worker of workers) await worker.prepare();
  await Promise.all(workers.map(({ directories }) => cluster.run('layout', 'set', directories[0], ...layout)));
  await workers[0].syncNames();
  return workers;
}

const acknowledged = (workers) => workers.reduce((sum, worker) => sum + worker.acknowledged, 0);

/**
 * Lets the workers make some progress, and runs `fault` while they work. After `recover`, it returns the errors of
 * their failed calls and the differences that they find in their files.
 */
async function injectFault(workers, roll, fault, recover) {
  let stopped = false;
  const goal = acknowledged(workers) + 3 + roll(30);
  const running = Promise.all(workers.map((worker) => worker.run(() => stopped)));
  try {
    await until('the workers have made progress', () => acknowledged(workers) >= goal);
    await fault();
  } finally {
    stopped = true;
  }
  const failures = (await running).filter(Boolean);
  await recover();
  return { failures, wrong: (await Promise.all(workers.map((worker) => worker.verify()))).flat() };
}

/** Kills `count` processes, one or two at a time, under load. No call may fail unless its own mount was killed. */
export async function killAtRandom(cluster, seed, count, layout) {
  const roll = dice(seed);
  const workers = await makeWorkers(cluster, seed, { durable: false, layout });
  const wrong = [];
  await cluster.stopSupervisor();
  const names = [...(await cluster.status()).servers.map(({ id }) => id), mountProcessName(cluster.mnt)];
  const starter = fork(new URL('starter.js', import.meta.url), [cluster.dir]);
  const killAndRestart = async (victims) => {
    await Promise.all(victims.map((name) => cluster.kill(cluster.pidOf(name))));
    starter.send('start');
    const [{ error }] = await once(starter, 'message');
    if (error) throw new Error(error);
  };
  try {
    for (let kills = 0; kills < count;) {
      const drawn = Array.from({ length: Math.min(count - kills, 1 + roll(2)) }, () => names[roll(names.length)]);
      const victims = [...new Set(drawn)];
      const mountDies = victims.includes(names.at(-1));
      kills += victims.length;
      const remount = async () => {
        if (mountDies) await until('the cluster is mounted again', () => cluster.mount('a'));
      };
      const outcome = await injectFault(workers, roll, () => killAndRestart(victims), remount);
      const found = [...outcome.wrong, ...(mountDies ? [] : outcome.failures)];
      wrong.push(...found.map((what) => `after killing ${victims}: ${what}`));
    }
  } finally {
    starter.disconnect();
  }
  return { wrong, acknowledged: acknowledged(workers) };
}

/**
 * Simulates `count` power losses under load. Each stops all `devices`, kills every process, and starts the cluster
 * again.
 */
export async function losePowerAtRandom(cluster, devices, seed, count, layout) {
  const roll = dice(seed);
  const workers = await makeWorkers(cluster, seed, { durable: true, layout });
  const wrong = [];
  for (let loss = 0; loss < count; loss++) {
    const fault = async () => {
      // The records of the processes are on a device that is about to fail, so read them first.
      const records = listRunning(cluster.dir).map((name) => findRunning(cluster.dir, name));
      await Promise.all(devices.map((device) => device.losePower()));
      for (const record of records) sendSignal(record, 'SIGKILL');
      await Promise.all(records.map((record) => waitForExit(record, 30_000)));
    };
    const recover = async () => {
      await Promise.all(devices.map((device) => until('the device is back', () => device.restore().then(() => true))));
      await cluster.up();
    };
    const outcome = await injectFault(workers, roll, fault, recover);
    wrong.push(...outcome.wrong.map((what) => `after power loss ${loss}: ${what}`));
  }
  return { wrong, acknowledged: acknowledged(workers) };
}
