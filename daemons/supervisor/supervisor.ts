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

const LOOK_MS = 500;
/** The configuration is read again at every so many. */
const LOOKS_PER_READING = 8;
const FIRST_BACKOFF_MS = 500;
const MAX_BACKOFF_MS = 30_000;
/** A server that has run for this long starts afresh with the shortest wait. */
const STABLE_MS = 5000;

interface Watched {
  record: ProcessRecord | undefined;
  backoffMs: number;
  startedAtMs: number;
  dueMs?: number | undefined;
  starting?: Promise<void> | undefined;
  pausedAtMs?: number | undefined;
}

/** Restarts the local servers that have died. They are not its children, and outlive it. */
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

  look(reread: boolean): void {
    if (reread) this.config = readConfig(this.dir);
    const nowMs = performance.now();
    for (const server of localServers(this.config)) {
      const watched = this.watched.get(server.id) ?? {
        record: undefined,
        backoffMs: FIRST_BACKOFF_MS,
        startedAtMs: -Infinity,
      };
      this.watched.set(server.id, watched);
      const seen = watched.record && inspectProcess(watched.record.pid);
      if (seen?.started !== watched.record?.started || !seen) watched.record = findRunning(this.dir, server.id);
      watched.pausedAtMs = seen && 'Tt'.includes(seen.state) ? (watched.pausedAtMs ?? nowMs) : undefined;
      if (watched.record) {
        watched.dueMs = undefined;
        if (nowMs - (watched.pausedAtMs ?? nowMs) >= MDS_LEASE_MS - 2 * LOOK_MS)
          this.freeStore(server.id, watched.record);
      } else if (!watched.starting) this.schedule(server, watched, nowMs);
    }
  }

  async settled(): Promise<void> {
    await Promise.all([...this.watched.values()].flatMap(({ starting }) => starting ?? []));
  }

  private schedule(server: LocalServer, watched: Watched, nowMs: number): void {
    if (watched.dueMs === undefined) {
      watched.backoffMs =
        nowMs - watched.startedAtMs > STABLE_MS ? FIRST_BACKOFF_MS : Math.min(MAX_BACKOFF_MS, 2 * watched.backoffMs);
      watched.dueMs = nowMs + watched.backoffMs - LOOK_MS / 10;
    }
    if (nowMs < watched.dueMs) return;
    watched.dueMs = undefined;
    watched.starting = this.restart(server).finally(() =>
      Object.assign(watched, { starting: undefined, startedAtMs: performance.now() }),
    );
  }

  private async restart(server: LocalServer): Promise<void> {
    const { id } = server;
    let lastError: string | undefined;
    try {
      if (!(await this.isWanted(server)) || !(await spawnServer(this.dir, server))) return;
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
      // A full disk is a reason for servers to die, and no reason to stop restarting them.
      this.log.warn({ reason: messageOf(error) }, 'cannot record the restart');
    }
  }

  /** With a wake hook, starting a server that is in standby is that hook's business. */
  private async isWanted({ id, command }: LocalServer): Promise<boolean> {
    this.config = readConfig(this.dir);
    if (!localServers(this.config).some((server) => server.id === id)) return false;
    const view = command === 'mds' && this.config.hooks?.wake ? await tryWithin(2000, viewOf(this.dir)) : undefined;
    return !view || findMember(view, id)?.duty !== 'standby';
  }

  /** A server that is paused in the middle of a commit would stop all the others for as long. */
  private freeStore(id: string, record: ProcessRecord): void {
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
  const record = await registerProcess(dir, SUPERVISOR);
  const supervisor: Supervisor = new Supervisor(dir, log, () => record({ restarts: supervisor.restarts }));
  const counts = (): [string, number][] => Object.entries(supervisor.restarts).map(([id, { count }]) => [id, count]);
  record({
    metricsUrl: await serveMetrics('', undefined, () => [
      ['supervisor_restarts_total', 'Restarts of servers.', { label: 'server', values: counts() }],
    ]),
  });
  let looks = 0;
  let lastComplaint = '';
  const complain = (error: unknown): void => {
    if (lastComplaint !== messageOf(error))
      log.warn({ reason: (lastComplaint = messageOf(error)) }, 'cannot look after the servers');
  };
  const looking = new PeriodicTask(
    LOOK_MS,
    () => supervisor.look(++looks % LOOKS_PER_READING === 0),
    complain,
  ).runSoon();
  return () => looking.stop().then(() => supervisor.settled());
}
