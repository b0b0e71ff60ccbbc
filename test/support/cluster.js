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

/** Polls until `condition` gives something true, and returns that. An exception counts as "not yet". */
export async function until(what, condition, timeoutMs = 60_000) {
  const giveUpMs = performance.now() + timeoutMs;
  for (let last; ; await sleep(50)) {
    try {
      if ((last = await condition())) return last;
    } catch (error) {
      last = error.message;
    }
    if (performance.now() > giveUpMs) throw new Error(`gave up waiting until ${what} (${last})`);
  }
}

/** Runs a bash script with `args` as $1, $2, …: `{status, stdout, stderr}`. */
export function shell(script, ...args) {
  const options = {
    timeout: 120_000,
    killSignal: 'SIGKILL',
    maxBuffer: 64 << 20,
  };
  return new Promise((resolve) => {
    execFile(
      'bash',
      // Without --norc, a first-level bash whose input is a socket takes itself for a remote shell, and reads its rc files.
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

  /** Returns the new mount's path. */
  async mount(name, ...flags) {
    const path = join(this.root, name);
    await this.run('mount', path, '--detach', ...flags);
    return path;
  }

  /**
   * Starts a client that has written the file and keeps it open: `{child, ended}`. It is no mount, so it is safe to
   * freeze. A program that starts another while it has a file open on a frozen mount hangs in the kernel.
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
    if (!(await Promise.race([once(child.stdout, 'data').then(() => true), ended.then(() => false)])))
      throw new Error(`no client could hold ${path}`);
    return { child, ended };
  }

  status() {
    return this.json('status');
  }

  /** What `motley health` says, whatever its exit status. */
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
    await until('all is well', async () => {
      health = await this.health();
      if (health.state !== 'ok') throw new Error(JSON.stringify(health.problems));
      return true;
    });
    return health;
  }

  /** Stops one server in good order. The supervisor must not be running. */
  stopServer(id) {
    return this.kill(this.pidOf(id), 'SIGTERM');
  }

  async server(id) {
    return (await this.status()).servers.find((server) => server.id === id);
  }

  /** Of a server that runs from this directory, without asking it. */
  pidOf(id) {
    return JSON.parse(readFileSync(join(this.dir, 'run', `${id}.json`), 'utf8')).pid;
  }

  /** Resolves once the process has ended. */
  async kill(pid, how = 'SIGKILL') {
    process.kill(pid, how);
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

  /** Of all its processes. */
  logs() {
    return readdirSync(join(this.dir, 'logs'))
      .map((file) => readFileSync(join(this.dir, 'logs', file), 'utf8'))
      .join('');
  }

  /** Kills every process of the cluster at once, and clears its mounts. */
  async killAll() {
    // The supervisor may be starting a server as it is killed.
    for (let names; (names = listRunning(this.dir)).length > 0;) {
      const records = names.flatMap((name) => findRunning(this.dir, name) ?? []);
      for (const record of records) sendSignal(record, 'SIGKILL');
      await Promise.all(records.map((record) => waitForExit(record, 30_000)));
    }
    await this.attempt('down', this.dir, '--force');
  }

  /** `devices` are mounted under `root`. */
  async destroy(devices = []) {
    await this.killAll();
    for (const device of devices) await device.release();
    rmSync(this.root, { recursive: true, force: true });
  }
}

/** Starts and mounts a cluster with the flags of `motley up`. It ends with the test `t`, also if that fails. */
export async function startCluster(t, flags = [], parent = undefined) {
  const cluster = new TestCluster(parent);
  t.teardown(() => cluster.destroy());
  await cluster.up(...flags);
  return cluster;
}
