// The supervisor restarts the servers of this machine when they die. `motley up` runs it, either in its own process or,
// with --detach, in a background process.
//
// The servers are not its children, and they keep running if it stops. It polls their records
// (../process/processes.ts), and restarts a dead server after a delay that doubles each time the server fails soon
// after starting. local-servers.ts says which servers it is responsible for.

import { messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { PeriodicTask, tryWithin } from '../../base/timing.js';
import { MDS_LEASE_MS } from '../../mds/membership/heartbeat.js';
import { storeFileOf } from '../../mds/store/locate.js';
import { sqliteWriteLockHolder } from '../../mds/store/sqlite/lock.js';
import { readConfig, type ClusterConfig } from '../../wire/config.js';
import { findMember } from '../../wire/model/view.js';
import { viewOf } from '../../wire/open-link.js';
import { serveMetrics } from '../process/metrics.js';
import {
  findRunning,
  inspectProcess,
  registerProcess,
  sendSignal,
  SUPERVISOR,
  type ProcessRecord,
} from '../process/processes.js';
import type { StopService } from '../process/serve.js';
import { localServers, spawnServer, type LocalServer } from './local-servers.js';

const POLL_MS = 500;
/** cluster.json is read again once in this many polls. */
const POLLS_PER_CONFIG_READ = 8;
const FIRST_BACKOFF_MS = 500;
const MAX_BACKOFF_MS = 30_000;
/** If a server has run for this long before it dies, its backoff goes back to the shortest. */
const STABLE_MS = 5000;
/** A restart is due slightly early, so that timer jitter does not delay it by a whole poll. */
const JITTER_MS = POLL_MS / 10;
/** A paused server that holds the store's lock is killed after this long, before the others' leases can expire. */
const MAX_PAUSE_MS = MDS_LEASE_MS - 2 * POLL_MS;
const VIEW_TIMEOUT_MS = 2000;
/** The states of a process that a signal or a debugger has stopped, as `ps` shows them. */
const PAUSED_STATES = ['T', 't'];

/** What the supervisor knows about one server. */
interface Watched {
  /** The record of the server's process, or undefined while it is not running. */
  record: ProcessRecord | undefined;
  backoffMs: number;
  /** When the last restart finished, whether or not it succeeded. */
  startedAtMs: number;
  restartAtMs?: number | undefined;
  /** The restart that is under way. */
  starting?: Promise<void> | undefined;
  pausedAtMs?: number | undefined;
}

class Supervisor {
  readonly restarts: NonNullable<ProcessRecord['restarts']> = {};
  private readonly watched = new Map<string, Watched>();
  private config: ClusterConfig;

  constructor(
    private readonly dir: string,
    private readonly log: Log,
    private readonly onRestart: () => void,
  ) {
    this.config = readConfig(dir);
  }

  reloadConfig(): void {
    this.config = readConfig(this.dir);
  }

  checkServers(): void {
    const nowMs = performance.now();
    for (const server of localServers(this.config)) this.checkServer(server, nowMs);
  }

  async waitForRestarts(): Promise<void> {
    const restarts = [...this.watched.values()].map(({ starting }) => starting);
    await Promise.all(restarts.filter((restart) => restart !== undefined));
  }

  private checkServer(server: LocalServer, nowMs: number): void {
    const watched = this.watched.get(server.id) ?? {
      record: undefined,
      backoffMs: FIRST_BACKOFF_MS,
      startedAtMs: -Infinity,
    };
    this.watched.set(server.id, watched);

    const seen = watched.record && inspectProcess(watched.record.pid);
    // If the known process has gone, another command may have started the server again.
    if (!seen || seen.started !== watched.record?.started) watched.record = findRunning(this.dir, server.id);
    if (seen && PAUSED_STATES.includes(seen.state)) watched.pausedAtMs ??= nowMs;
    else watched.pausedAtMs = undefined;

    if (watched.record) {
      watched.restartAtMs = undefined;
      const pausedForMs = watched.pausedAtMs === undefined ? 0 : nowMs - watched.pausedAtMs;
      if (pausedForMs >= MAX_PAUSE_MS) this.killIfBlockingStore(server.id, watched.record);
    } else if (!watched.starting) {
      this.restartWhenDue(server, watched, nowMs);
    }
  }

  private restartWhenDue(server: LocalServer, watched: Watched, nowMs: number): void {
    if (watched.restartAtMs === undefined) {
      const wasStable = nowMs - watched.startedAtMs > STABLE_MS;
      watched.backoffMs = wasStable ? FIRST_BACKOFF_MS : Math.min(MAX_BACKOFF_MS, 2 * watched.backoffMs);
      watched.restartAtMs = nowMs + watched.backoffMs - JITTER_MS;
    }
    if (nowMs < watched.restartAtMs) return;
    watched.restartAtMs = undefined;
    watched.starting = this.restart(server).finally(() => {
      watched.starting = undefined;
      watched.startedAtMs = performance.now();
    });
  }

  private async restart(server: LocalServer): Promise<void> {
    const { id } = server;
    let lastError: string | undefined;
    try {
      if (!(await this.shouldRun(server))) return;
      const started = await spawnServer(this.dir, server);
      if (!started) return;
    } catch (error) {
      lastError = messageOf(error);
    }
    this.log.warn(
      { server: id, reason: lastError },
      lastError ? 'a server has died, and does not start' : 'restarted a server that had died',
    );
    this.restarts[id] = { count: (this.restarts[id]?.count ?? 0) + 1, lastAtMs: Date.now(), lastError };
    try {
      this.onRestart();
    } catch (error) {
      // A full disk can be the very reason why servers die, so it must not stop the supervisor from restarting them.
      this.log.warn({ reason: messageOf(error) }, 'cannot record the restart');
    }
  }

  /**
   * Returns false for a server that has been removed from cluster.json. It also returns false for a metadata server in
   * standby if the cluster has a wake hook, because starting that server is the hook's job.
   */
  private async shouldRun({ id, command }: LocalServer): Promise<boolean> {
    this.reloadConfig();
    if (!localServers(this.config).some((server) => server.id === id)) return false;
    if (command !== 'mds' || !this.config.hooks?.wake) return true;
    const view = await tryWithin(VIEW_TIMEOUT_MS, viewOf(this.dir));
    return !view || findMember(view, id)?.duty !== 'standby';
  }

  /** A metadata server that is paused during a commit holds SQLite's write lock, which blocks all the others. */
  private killIfBlockingStore(id: string, record: ProcessRecord): void {
    const file = storeFileOf(this.dir, this.config);
    const othersWait = this.config.metadataServers.some(
      (other) => other.id !== id && this.watched.get(other.id)?.pausedAtMs === undefined,
    );
    if (!othersWait || file === undefined || sqliteWriteLockHolder(file) !== record.pid) return;
    this.log.warn({ server: id }, "killing a paused server that holds the store's lock");
    sendSignal(record, 'SIGKILL');
  }
}

export async function startSupervisor(dir: string, log: Log): Promise<StopService> {
  const updateRecord = await registerProcess(dir, SUPERVISOR);
  const supervisor: Supervisor = new Supervisor(dir, log, () => updateRecord({ restarts: supervisor.restarts }));
  const counts = (): [string, number][] => Object.entries(supervisor.restarts).map(([id, { count }]) => [id, count]);
  updateRecord({
    metricsUrl: await serveMetrics('127.0.0.1', undefined, () => [
      ['supervisor_restarts_total', 'Restarts of servers.', { label: 'server', values: counts() }],
    ]),
  });

  let pollCount = 0;
  const poll = (): void => {
    pollCount++;
    if (pollCount % POLLS_PER_CONFIG_READ === 0) supervisor.reloadConfig();
    supervisor.checkServers();
  };
  // An error that recurs at every poll is logged only once.
  let lastReason = '';
  const logPollError = (error: unknown): void => {
    const reason = messageOf(error);
    if (reason !== lastReason) log.warn({ reason }, 'cannot check the servers');
    lastReason = reason;
  };
  const polling = new PeriodicTask(POLL_MS, poll, logPollError).runSoon();
  return async () => {
    await polling.stop();
    await supervisor.waitForRestarts();
  };
}
