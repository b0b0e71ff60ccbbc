// This folder has what the tests share. This file starts real clusters in temporary directories, and command.js runs
// the motley command. churn.js, crashes.js and mishaps.js inject faults while programs use a mount.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  findRunning,
  inspectProcess,
  listRunning,
  sendSignal,
  waitForExit,
} from '../../dist/daemons/process/processes.js';
import { motley, motleyJson } from './command.js';

/** Polls until `condition` returns a truthy value, and returns that value. An exception counts as "not yet". */
export async function until(what, condition, timeoutMs = 60_000) {
  const deadlineMs = performance.now() + timeoutMs;
  for (let last; ; await sleep(50)) {
    try {
      last = await condition();
      if (last) return last;
    } catch (error) {
      last = error.message;
    }
    if (performance.now() > deadlineMs) throw new Error(`timed out waiting until ${what} (${last})`);
  }
}

/** Runs a bash script with `args` as $1, $2 and so on, and resolves to `{status, stdout, stderr}`. */
export function shell(script, ...args) {
  const options = {
    timeout: 120_000,
    killSignal: 'SIGKILL',
    maxBuffer: 64 << 20,
  };
  return new Promise((resolve) => {
    execFile(
      'bash',
      // Without --norc, a first-level bash whose input is a socket takes itself for a remote shell, and reads its rc
      // files.
      ['--norc', '-euo', 'pipefail', '-c', script, 'bash', ...args.map(String)],
      options,
      (error, stdout, stderr) => resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

/** Like `shell`, but returns the output, and throws if the script fails. */
export async function sh(script, ...args) {
  const { status, stdout, stderr } = await shell(script, ...args);
  if (status !== 0) throw new Error(`${script} ended with ${status}: ${stderr}`);
  return stdout;
}

/** A real cluster in a temporary directory `root`, with its own directory `dir`, and its first mount `mnt`. */
export class TestCluster {
  constructor(parent = tmpdir()) {
    this.root = mkdtempSync(join(parent, 'motley-'));
    this.dir = join(this.root, 'cluster');
    this.mnt = join(this.root, 'a');
  }

  /** Runs `motley ...args` on this cluster, returns its output, and throws if it fails. */
  async run(...args) {
    const { status, stdout, stderr } = await this.attempt(...args);
    if (status !== 0) throw new Error(`motley ${args.join(' ')} ended with ${status}: ${stderr}`);
    return stdout;
  }

  /** Like `run`, but resolves to `{status, signal, stdout, stderr}` even if the command fails. */
  attempt(...args) {
    return motley(args, { env: { MOTLEY_CLUSTER: this.dir } });
  }

  json(...args) {
    return motleyJson(args, { env: { MOTLEY_CLUSTER: this.dir } });
  }

  up(...flags) {
    return this.run('up', this.dir, '--detach', '--mount', this.mnt, ...flags);
  }

  down() {
    return this.run('down', this.dir);
  }

  /** Mounts the cluster once more, under `root`, and returns the new mount's path. */
  async mount(name, ...flags) {
    const path = join(this.root, name);
    await this.run('mount', path, '--detach', ...flags);
    return path;
  }

  /**
   * Starts a client that writes the file and keeps it open, and returns `{child, ended}`. The client uses the library,
   * so it is safe to freeze. A mount is not: a program with a file open on it hangs in the kernel when it starts a
   * child.
   */
  async holder(path) {
    const child = spawn(
      process.execPath,
      [join(import.meta.dirname, 'holder.js'), this.dir, relative(this.mnt, path)],
      {
        stdio: ['pipe', 'pipe', 'ignore'],
        timeout: 180_000,
        killSignal: 'SIGKILL',
      },
    );
    const ended = once(child, 'close');
    const isHolding = await Promise.race([once(child.stdout, 'data').then(() => true), ended.then(() => false)]);
    if (!isHolding) throw new Error(`no client could hold ${path}`);
    return { child, ended };
  }

  status() {
    return this.json('status');
  }

  /** Returns the report of `motley health`, healthy or not, and checks that the exit status agrees with it. */
  async health(...flags) {
    const { status, stdout, stderr } = await this.attempt('health', '--json', ...flags);
    if (stdout === '') throw new Error(`motley health ended with ${status}: ${stderr}`);
    const health = JSON.parse(stdout);
    if ((status === 0) !== (health.state === 'ok'))
      throw new Error(`the state is ${health.state}, and the status ${status}`);
    return health;
  }

  async untilHealthy() {
    let health;
    await until('the cluster is healthy', async () => {
      health = await this.health();
      if (health.state !== 'ok') throw new Error(JSON.stringify(health.problems));
      return true;
    });
    return health;
  }

  /** Stops one server cleanly. The supervisor must not be running. */
  stopServer(id) {
    return this.kill(this.pidOf(id), 'SIGTERM');
  }

  async server(id) {
    return (await this.status()).servers.find((server) => server.id === id);
  }

  /** Reads the pid of a local server from its record in run/, so this also works if the server is unresponsive. */
  pidOf(id) {
    return JSON.parse(readFileSync(join(this.dir, 'run', `${id}.json`), 'utf8')).pid;
  }

  /** Resolves once the process has ended. */
  async kill(pid, signal = 'SIGKILL') {
    process.kill(pid, signal);
    await until(`process ${pid} has ended`, () => !inspectProcess(pid));
  }

  /** After this, a server that is killed stays down until the next `up`. */
  stopSupervisor() {
    return this.kill(this.pidOf('_supervisor'));
  }

  editConfig(edit) {
    const path = join(this.dir, 'cluster.json');
    const config = JSON.parse(readFileSync(path, 'utf8'));
    edit(config);
    writeFileSync(path, JSON.stringify(config));
  }

  log(id) {
    return readFileSync(join(this.dir, 'logs', `${id}.log`), 'utf8');
  }

  /** Returns the logs of all the cluster's processes as one text. */
  logs() {
    return readdirSync(join(this.dir, 'logs'))
      .map((file) => readFileSync(join(this.dir, 'logs', file), 'utf8'))
      .join('');
  }

  /** Kills every process of the cluster at once, and clears its mounts. */
  async killAll() {
    // The supervisor may start another server just as it is killed, so go on until nothing is running.
    for (let names = listRunning(this.dir); names.length > 0; names = listRunning(this.dir)) {
      const records = names.map((name) => findRunning(this.dir, name)).filter(Boolean);
      for (const record of records) sendSignal(record, 'SIGKILL');
      await Promise.all(records.map((record) => waitForExit(record, 30_000)));
    }
    await this.attempt('down', this.dir, '--force');
  }

  /** Kills the cluster, unmounts the `devices` that are mounted under `root`, and deletes `root`. */
  async destroy(devices = []) {
    await this.killAll();
    for (const device of devices) await device.release();
    rmSync(this.root, { recursive: true, force: true });
  }
}

/**
 * Starts and mounts a cluster with the flags of `motley up`. It is destroyed when the test `t` ends, even if `t` fails.
 */
export async function startCluster(t, flags = [], parent = undefined) {
  const cluster = new TestCluster(parent);
  t.teardown(() => cluster.destroy());
  await cluster.up(...flags);
  return cluster;
}
