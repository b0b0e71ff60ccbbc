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
import { Accounts } from './device/accounts.js';
import { memoryDevice } from './device/device.js';
import { Disk } from './device/disk.js';
import { Emulation } from './device/emulated.js';
import { Scheduler } from './device/scheduler.js';
import { DataDirectory, isEmptied, lockDirectory, replaceDisk } from './directory.js';
import { DiskCounter } from './disk-counter.js';
import { Gate } from './gate.js';
import { Objects } from './objects/objects.js';
import { Quarantine } from './objects/quarantine.js';
import { Prober } from './probe.js';
import { askDelegate, REPORT_MS, Reporter, RETRY_MS } from './reporter.js';
import { dataService } from './service.js';
import { Space } from './space.js';
import { Watches } from './watches.js';

const TIDY_MS = 5000;
const EXPIRE_MS = 3600_000;
const ADMIT_MS = 3000;
const FIRST_RETRY_MS = 20;
/** Enough to keep a disk busy, and little enough for the fair queue to decide the order. */
const DISK_DEPTH = 16;
const DISK_DEPTH_SECONDS = 0.01;

export interface DataServerOptions {
  /** With an absolute `dir`. */
  config: DataConfig;
  endpoint: Endpoint;
  seeds: LinkOptions['seeds'];
  log: Log;
  /** The cluster does not want this server, or its disk has gone. */
  onRefused: (error: unknown) => void;
}

/** It listens from its start, but touches its disk and serves it only once the delegate has found that disk current. */
export class DataServer {
  private readonly accounts: Accounts;
  private readonly link: ClusterLink;
  /** Its epoch is set only here: the server dials without one, since it is the delegate that tells it the epoch. */
  private readonly listening: Endpoint;
  private listener: Server | undefined;
  private service: Service | undefined;
  private space: Space | undefined;
  private joining: Promise<void> | undefined;
  private leave: (() => Promise<void>) | undefined;
  private stopping = false;

  private constructor(private readonly options: DataServerOptions) {
    const { config, endpoint, seeds } = options;
    this.accounts = new Accounts(costsOf({ class: config.class, costs: null, slowdown: 1 }));
    this.link = new ClusterLink({ endpoint, seeds });
    this.listening = { ...endpoint, identity: { ...endpoint.identity } };
  }

  static async start(options: DataServerOptions): Promise<DataServer> {
    const { config, endpoint, log, onRefused } = options;
    readStamp(config.dir, endpoint.identity.cluster, config.id);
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
    const { freeBytes = 0, totalBytes = 0 } = this.space?.measure() ?? {};
    return { ...this.accounts.stats, freeBytes, totalBytes, slowdown: this.accounts.slowdown };
  }

  async stop(): Promise<void> {
    this.stopping = true;
    this.listener?.close();
    if (!this.leave) this.link.close();
    await this.joining;
    await this.leave?.();
  }

  /** Returns the counter that the store has of the disk, or undefined if the server is stopped first. */
  private async admission(): Promise<number | undefined> {
    const { link, options } = this;
    const { id, dir } = options.config;
    const { cluster } = options.endpoint.identity;
    for (let pauseMs = FIRST_RETRY_MS; !this.stopping; pauseMs = Math.min(RETRY_MS, 2 * pauseMs)) {
      const state = readStamp(dir, cluster, id);
      const emptied = typeof state !== 'string' && isEmptied(dir, state);
      const answer = await askDelegate(link, ADMIT_MS, () =>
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
    const recorded = await this.admission();
    if (recorded === undefined) return;
    const directory = new DataDirectory(config.dir, endpoint.identity.cluster, config.id, lock);
    const objects = new Objects(directory);
    await objects.replayIntent();
    const space = (this.space = new Space(directory));
    const watches = new Watches();
    const quarantine = new Quarantine(directory, objects);
    const scheduler = config.emulate ? new Scheduler(1, Infinity) : new Scheduler(DISK_DEPTH, DISK_DEPTH_SECONDS);
    const emulation = config.emulate && new Emulation(config.emulate, scheduler, accounts);
    const device = emulation ?? (directory.inMemory ? memoryDevice : new Disk(objects, scheduler, accounts));
    const prober = new Prober(directory, space, emulation);
    const parts = { directory, objects, gate: new Gate(directory, objects), device, accounts, space, watches };
    const service = dataService(parts, quarantine, prober, link);

    const counter = new DiskCounter(directory, objects, recorded, (epoch) => {
      if (epoch === this.listening.identity.epoch) return;
      this.listening.identity.epoch = epoch;
      // Those who are connected have not been asked for their epoch.
      listener.disconnectAll('the epoch has changed');
      this.service = service;
      log.info({ port: listener.port, dir: config.dir }, 'serving');
    });
    await counter.advance();

    const warn = (error: unknown): void => log.warn({ reason: messageOf(error) }, 'upkeep failed');
    const reporter = new Reporter({ ...parts, config, port: listener.port, link, scheduler, counter }, (error) =>
      error ? warn(error) : void reporting.runSoon(),
    );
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
    const tidying = new PeriodicTask(TIDY_MS, () => objects.tidy().then(() => watches.expire()), warn).runSoon(TIDY_MS);
    const expiring = new PeriodicTask(EXPIRE_MS, () => quarantine.expire(), warn).runSoon(TIDY_MS);

    this.leave = async () => {
      await Promise.all([reporting.stop(), tidying.stop(), expiring.stop(), prober.resize(0)]);
      emulation?.close();
      if (directory.isInPlace()) {
        await objects.close();
        // Without this last step, which the store may miss, a copy of the running disk would pass for the stopped one.
        if (this.service)
          await tryWithin(
            REPORT_MS,
            counter.advance().then(() => reporter.report()),
          );
      }
      link.close();
    };
  }
}
