// Real database servers for tests, from Debian's `etcd-server` and `postgresql`, each in a temporary directory.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';

const run = promisify(execFile);
const START_DEADLINE_MS = 60_000;
const POSTGRES_VERSIONS = '/usr/lib/postgresql';

async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** One server process, which can be ended and started again. It never outlives the test's process. */
class Server {
  #child;
  #ended;
  #log = '';

  /** `ready` matches the line in the server's log which says that it accepts requests. */
  constructor({ command, ready, stopSignal, debianPackage, options }) {
    Object.assign(this, { command, ready, stopSignal, debianPackage, options });
  }

  get pid() {
    return this.#child.pid;
  }

  async start() {
    const [program, ...args] = this.command;
    const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe'], ...this.options });
    this.#child = child;
    const killAtExit = () => child.kill(this.stopSignal);
    let serving = false;
    let ended = false;
    this.#log = '';
    process.on('exit', killAtExit);
    child.on('error', (error) => (this.#log += `${error.message}; run: apt-get install ${this.debianPackage}`));
    child.stderr.on('data', (text) => {
      serving ||= this.ready.test(this.#log + text);
      this.#log = (this.#log + text).slice(-4000);
    });
    this.#ended = new Promise((resolve) => child.on('close', resolve)).then(() => {
      ended = true;
      process.off('exit', killAtExit);
    });
    for (const deadline = Date.now() + START_DEADLINE_MS; !serving; await sleep(10)) {
      if (ended || Date.now() > deadline) throw new Error(`${program} did not start:\n${this.#log}`);
    }
  }

  pause() {
    this.#child.kill('SIGSTOP');
  }

  resume() {
    this.#child.kill('SIGCONT');
  }

  /** Kills the server, even if it is paused, and keeps its data. */
  async kill() {
    this.#child?.kill(this.stopSignal);
    this.#child?.kill('SIGCONT');
    await this.#ended;
  }
}

async function startAll(servers, directory) {
  const stop = async () => {
    await Promise.all(servers.map((server) => server.kill()));
    rmSync(directory, { recursive: true, force: true });
  };
  try {
    await Promise.all(servers.map((server) => server.start()));
    return stop;
  } catch (error) {
    await stop();
    throw error;
  }
}

/**
 * Starts an etcd cluster: `{url, endpoints, nodes, stop()}`. Add `/NAME` to `url` for a store of its own.
 * Each of `nodes` has `pid`, `pause()`, `resume()`, `kill()` and `start()`.
 *
 * `host` is the address to listen on. `prefix` is a command that execs etcd, such as `['ip', 'netns', 'exec', NAME]`.
 * `tls` is `{ca, cert, key}`, paths of PEM files; clients then need a certificate too. `flags` go to every node.
 */
export async function startEtcd({ nodes: count = 1, host = '127.0.0.1', prefix = [], tls, flags = [] } = {}) {
  const directory = mkdtempSync(join(tmpdir(), 'motley-etcd-'));
  const ports = await freePorts(2 * count);
  const endpoints = ports.slice(0, count).map((port) => `${host}:${port}`);
  const peers = ports.slice(count).map((port) => `http://${host}:${port}`);
  const nodes = endpoints.map((endpoint, index) => {
    const clientUrl = `${tls ? 'https' : 'http'}://${endpoint}`;
    const settings = {
      name: `node${index}`,
      'data-dir': join(directory, `node${index}`),
      'listen-client-urls': clientUrl,
      'advertise-client-urls': clientUrl,
      'listen-peer-urls': peers[index],
      'initial-advertise-peer-urls': peers[index],
      'initial-cluster': peers.map((peer, other) => `node${other}=${peer}`).join(','),
      'initial-cluster-token': directory,
      ...(tls && { 'trusted-ca-file': tls.ca, 'cert-file': tls.cert, 'key-file': tls.key, 'client-cert-auth': true }),
    };
    return new Server({
      command: [...prefix, 'etcd', ...Object.entries(settings).map(([name, value]) => `--${name}=${value}`), ...flags],
      ready: /ready to serve client requests/,
      stopSignal: 'SIGKILL',
      debianPackage: 'etcd-server',
      // The environment is not passed on, so that no proxy or ETCD_ setting reaches the server.
      options: { env: { PATH: process.env.PATH } },
    });
  });
  const stop = await startAll(nodes, directory);
  return { url: `${tls ? 'etcds' : 'etcd'}://${endpoints.join(',')}`, endpoints, nodes, stop };
}

function postgresProgram(name) {
  const versions = existsSync(POSTGRES_VERSIONS) ? readdirSync(POSTGRES_VERSIONS).sort((a, b) => b - a) : [];
  const found = versions.map((version) => join(POSTGRES_VERSIONS, version, 'bin', name)).find(existsSync);
  if (!found) throw new Error(`${name} is missing; run: apt-get install postgresql`);
  return found;
}

/** PostgreSQL refuses to run as root, so under root this returns the ids of the user "postgres". */
async function postgresUser() {
  if (process.getuid() !== 0) return {};
  const id = async (flag) => Number((await run('id', [flag, 'postgres'])).stdout);
  return { uid: await id('-u'), gid: await id('-g') };
}

/**
 * Starts PostgreSQL on loopback: `{url, server, newDatabase(), stop()}`. `server` has `kill()` and `start()`, and
 * `newDatabase()` resolves to the URL of another empty database. `settings` are those of postgresql.conf.
 */
export async function startPostgres({ settings = {} } = {}) {
  const [initdb, postgres, createdb] = ['initdb', 'postgres', 'createdb'].map(postgresProgram);
  const user = await postgresUser();
  const directory = mkdtempSync(join(tmpdir(), 'motley-postgres-'));
  if (user.uid) chownSync(directory, user.uid, user.gid);
  const options = { ...user, cwd: directory, env: { PATH: process.env.PATH } };
  await run(initdb, ['-D', 'data', '-U', 'motley', '--auth=trust', '--no-sync', '--no-locale'], options);
  const [port] = await freePorts(1);
  // Without `fsync`, commits still survive the kill of the server, and the test does not wait for the disk.
  const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', fsync: 'off', ...settings };
  const server = new Server({
    command: [postgres, '-D', 'data', ...Object.entries(all).map(([name, value]) => `--${name}=${value}`)],
    ready: /ready to accept connections/,
    stopSignal: 'SIGQUIT',
    debianPackage: 'postgresql',
    options,
  });
  const stop = await startAll([server], directory);
  const urlOf = (database) => `postgres://motley@127.0.0.1:${port}/${database}`;
  let databases = 0;
  const newDatabase = async () => {
    const name = `store${++databases}`;
    await run(createdb, ['-h', '127.0.0.1', '-p', String(port), '-U', 'motley', name], options);
    return urlOf(name);
  };
  return { url: urlOf('postgres'), server, newDatabase, stop };
}
