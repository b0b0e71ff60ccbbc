import { FsError, messageOf } from '../base/errno.js';
import type { Log } from '../base/log.js';
import { PeriodicTask, sleep, tryWithin } from '../base/timing.js';
import { costsOf } from '../policy/servers.js';
import { clusterCalls } from '../wire/calls/cluster.js';
import { ClusterLink, type LinkOptions } from '../wire/cluster-link.js';
import type { DataConfig } from '../wire/config.js';
import { DiskError, readStamp } from '../wire/disk-stamp.js';
import type { DeviceStats } from '../wire/model/reports.js';
import type { Endpoint } from '../wire/peer.js';
import { startServer, type Server } from '../wire/server.js';
import type { Service } from '../wire/service.js';
import { ChangeTracker } from './change-tracker.js';
import { Accounts } from './device/accounts.js';
import { memoryDevice } from './device/device.js';
import { Disk } from './device/disk.js';
import { Emulation } from './device/emulated.js';
import { Scheduler } from './device/scheduler.js';
import { DataDirectory, isEmptied, lockDirectory, replaceDisk, requireOwnDirectory } from './directory.js';
import { DiskCounter } from './disk-counter.js';
import { Gate } from './gate.js';
import { Objects } from './objects/objects.js';
import { Quarantine } from './objects/quarantine.js';
import { Prober } from './probe.js';
import { REPORT_MS, Reporter, RETRY_MS, tryCallDelegate } from './reporter.js';
import { dataService } from './service.js';
import { Space } from './space.js';

const CLEANUP_MS = 5000;
const EXPIRE_MS = 3600_000;
const ADMIT_MS = 3000;
const FIRST_RETRY_MS = 20;
/** The queue depth is enough to keep a disk busy, and small enough for the fair queue to decide the order. */
const DISK_DEPTH = 16;
const DISK_DEPTH_SECONDS = 0.01;

export interface DataServerOptions {
  /** Its `dir` must be absolute. */
  config: DataConfig;
  endpoint: Endpoint;
  seeds: LinkOptions['seeds'];
  log: Log;
  /** Is called if the cluster refuses this server, or if its disk has gone or failed. */
  onRefused: (error: unknown) => void;
}

/**
 * A data server listens as soon as it starts. It writes to its disk and serves it only after the delegate has admitted
 * the disk as current.
 */
export class DataServer {
  private readonly accounts: Accounts;
  private readonly link: ClusterLink;
  /**
   * Only the listening endpoint has the cluster's epoch. The server dials without one, since the delegate supplies it.
   */
  private readonly listening: Endpoint;
  private listener: Server | undefined;
  /** The service is set only while the disk is being served. */
  private service: Service | undefined;
  private space: Space | undefined;
  private joining: Promise<void> | undefined;
  private stopServing: (() => Promise<void>) | undefined;
  private stopping = false;

  private constructor(private readonly options: DataServerOptions) {
    const { config, endpoint, seeds } = options;
    this.accounts = new Accounts(costsOf({ class: config.class, costs: null, slowdown: 1 }));
    this.link = new ClusterLink({ endpoint, seeds });
    this.listening = { ...endpoint, identity: { ...endpoint.identity } };
  }

  static async start(options: DataServerOptions): Promise<DataServer> {
    const { config, endpoint, log, onRefused } = options;
    requireOwnDirectory(config.dir, endpoint.identity.cluster, config.id);
    const lock = lockDirectory(config.dir);
    const server = new DataServer(options);
    const service: Service = (name, args, request) => {
      if (!server.service) throw new FsError('ERETRY', `the disk of ${config.id} is not being served`);
      return server.service(name, args, request);
    };
    const address = { host: config.listen ?? config.host, port: config.port };
    server.listener = await startServer(server.listening, address, service, log);
    server.joining = server.join(lock, server.listener).catch(onRefused);
    return server;
  }

  stats(): DeviceStats & { freeBytes: number; totalBytes: number; slowdown: number } {
    // The space is unknown until the disk has been admitted.
    const { freeBytes = 0, totalBytes = 0 } = this.space?.measure() ?? {};
    return { ...this.accounts.stats, freeBytes, totalBytes, slowdown: this.accounts.slowdown };
  }

  async stop(): Promise<void> {
    this.stopping = true;
    this.listener?.close();
    if (!this.stopServing) this.link.close();
    await this.joining;
    await this.stopServing?.();
  }

  /**
   * Asks until the delegate admits the disk. Returns the store's counter for it, or undefined if the server stops
   * first.
   */
  private async requestAdmission(): Promise<number | undefined> {
    const { link, options } = this;
    const { id, dir } = options.config;
    const { cluster } = options.endpoint.identity;
    for (let pauseMs = FIRST_RETRY_MS; !this.stopping; pauseMs = Math.min(RETRY_MS, 2 * pauseMs)) {
      const state = readStamp(dir, cluster, id);
      const emptied = typeof state !== 'string' && isEmptied(dir, state);
      const answer = await tryCallDelegate(link, ADMIT_MS, () =>
        link.member(link.view.delegate).call(clusterCalls, 'admit', { id, state, emptied }),
      );
      if (answer?.replacement) replaceDisk(dir, cluster, id, answer.replacement);
      else if (answer) return answer.recorded;
      else await sleep(pauseMs);
    }
    return undefined;
  }

  private async join(lock: number, listener: Server): Promise<void> {
    const { accounts, link } = this;
    const { config, endpoint, log, onRefused } = this.options;
    const recorded = await this.requestAdmission();
    if (recorded === undefined) return;
    const directory = new DataDirectory(config.dir, endpoint.identity.cluster, config.id, lock);
    const objects = new Objects(directory);
    await objects.replayIntent();
    const space = new Space(directory);
    this.space = space;
    const changeTracker = new ChangeTracker();
    const quarantine = new Quarantine(directory, objects);
    const scheduler = config.emulate ? new Scheduler(1, Infinity) : new Scheduler(DISK_DEPTH, DISK_DEPTH_SECONDS);
    const emulation = config.emulate && new Emulation(config.emulate, scheduler, accounts);
    const device = emulation ?? (directory.inMemory ? memoryDevice : new Disk(objects, scheduler, accounts));
    const prober = new Prober(directory, space, emulation);
    const context = { directory, objects, gate: new Gate(directory, objects), device, accounts, space, changeTracker };
    const service = dataService(context, quarantine, prober, link);

    const counter = new DiskCounter(directory, objects, recorded, (epoch) => {
      if (epoch === this.listening.identity.epoch) return;
      this.listening.identity.epoch = epoch;
      // The existing connections were not checked against this epoch in their handshakes.
      listener.disconnectAll('the epoch has changed');
      this.service = service;
      log.info({ port: listener.port, dir: config.dir }, 'serving');
    });
    await counter.advance();

    const warn = (error: unknown): void => log.warn({ reason: messageOf(error) }, 'background cleanup failed');
    const reporter = new Reporter({ ...context, config, port: listener.port, link, scheduler, counter }, (error) => {
      if (error) warn(error);
      else reporting.runSoon();
    });
    const report = async (): Promise<number> => {
      if (!directory.isInPlace()) {
        this.service = undefined;
        throw new DiskError(
          `${config.dir} has been unmounted, emptied or changed while it was being served; check the disk`,
        );
      }
      if (counter.isDue) await counter.advance();
      return (await reporter.report()) ? REPORT_MS : RETRY_MS;
    };
    const reporting: PeriodicTask = new PeriodicTask(REPORT_MS, report, onRefused).runSoon();
    const cleanUp = async (): Promise<void> => {
      await objects.cleanUp();
      changeTracker.expire();
    };
    const cleaning = new PeriodicTask(CLEANUP_MS, cleanUp, warn).runSoon(CLEANUP_MS);
    const expiring = new PeriodicTask(EXPIRE_MS, () => quarantine.expire(), warn).runSoon(CLEANUP_MS);

    this.stopServing = async () => {
      await Promise.all([reporting.stop(), cleaning.stop(), expiring.stop(), prober.resize(0)]);
      emulation?.close();
      if (directory.isInPlace()) {
        await objects.close();
        // Advance the counter once more, or a snapshot of the running disk would pass for the stopped one. The delegate
        // may be gone already, so a failure to report this is accepted.
        if (this.service) {
          const lastReport = counter.advance().then(() => reporter.report());
          await tryWithin(REPORT_MS, lastReport);
        }
      }
      link.close();
    };
  }
}
