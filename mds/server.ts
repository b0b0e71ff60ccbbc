import { hostname } from 'node:os';
import { FsError, messageOf } from '../base/errno.js';
import type { Log } from '../base/log.js';
import { PeriodicTask } from '../base/timing.js';
import { KEEPER_PREFIX } from '../wire/calls/cluster.js';
import { namespaceCalls } from '../wire/calls/metadata.js';
import type { MetadataConfig } from '../wire/config.js';
import type { Health } from '../wire/model/health.js';
import type { View } from '../wire/model/view.js';
import { Peers, type Endpoint } from '../wire/peer.js';
import { startServer, type Server } from '../wire/server.js';
import type { Service } from '../wire/service.js';
import type { Hooks } from './control/hooks.js';
import { Meter } from './control/meter.js';
import { Incarnation } from './incarnation.js';
import type { KeeperFactory } from './keeper-contract.js';
import { HEARTBEAT_MS, joinCluster } from './membership/heartbeat.js';
import { MdsPeers } from './membership/mds-peers.js';
import { UnusableStoreError } from './membership/outdated.js';
import { ViewRecord } from './membership/view-record.js';
import type { Store } from './store/contract.js';
import { withRetryableErrors } from './transactions/retryable-errors.js';

export interface MetadataServerOptions {
  config: MetadataConfig;
  endpoint: Endpoint;
  store: Store;
  hooks: Hooks;
  keeperFactory: KeeperFactory;
  configText: () => string;
  /** The store is outdated or has been removed. The caller must stop the server. */
  onUnusable: (error: unknown) => void;
  log: Log;
}

/** Listens for calls and passes them to the current incarnation. When that ends, the server joins the cluster again. */
export class MetadataServer {
  readonly meter: Meter;
  private readonly mdsPeers: MdsPeers;
  private readonly dataPeers: Peers;
  private readonly rejoining: PeriodicTask;
  private listener: Server | undefined;
  private incarnation: Incarnation | undefined;

  private constructor(
    private readonly options: MetadataServerOptions,
    private readonly views: ViewRecord,
  ) {
    const { config, endpoint, log } = options;
    this.mdsPeers = new MdsPeers(endpoint, () => views.current);
    this.meter = new Meter(config.emulateCallsPerSecond);
    this.dataPeers = new Peers(endpoint);
    const onError = (error: unknown): void => {
      if (error instanceof UnusableStoreError) options.onUnusable(error);
      else log.warn({ reason: messageOf(error) }, 'cannot join the cluster');
    };
    // The task is retried until joining succeeds. Returning Infinity then makes it wait until it is needed again.
    this.rejoining = new PeriodicTask(HEARTBEAT_MS, () => this.join().then(() => Infinity), onError);
    views.onChange = (view, changedHere) => {
      this.incarnation?.onView(view);
      if (changedHere) void this.mdsPeers.notifyViewChange();
    };
  }

  static async start(options: MetadataServerOptions): Promise<MetadataServer> {
    const { config, endpoint, log } = options;
    const store = withRetryableErrors(options.store);
    const server = new MetadataServer({ ...options, store }, await ViewRecord.open(store));
    endpoint.identity.epoch = server.view.clusterEpoch;
    try {
      const address = { host: config.listen ?? config.host, port: config.port };
      server.listener = await startServer(endpoint, address, server.service, log);
      await server.join();
    } catch (error) {
      await server.stop();
      throw error;
    }
    return server;
  }

  get view(): View {
    return this.views.current;
  }

  get isDelegate(): boolean {
    return this.incarnation !== undefined && this.view.delegate === this.options.config.id;
  }

  /** Returns undefined while the server is not serving. */
  health(): Promise<Health> | undefined {
    return this.incarnation?.monitor.assess(false);
  }

  /**
   * Answers the calls whose changes are committed. The server stays in the view, so a quick restart moves no file set.
   */
  async stop(): Promise<void> {
    await this.rejoining.stop();
    const { incarnation } = this;
    this.incarnation = undefined;
    await incarnation?.end('the server is stopping');
    this.listener?.close();
    this.mdsPeers.close();
    this.dataPeers.close();
    this.meter.close();
  }

  private readonly service: Service = (name, args, request) => {
    const { incarnation } = this;
    if (!incarnation) throw new FsError('ERETRY', `${this.options.config.id} is not serving`);
    const run = (): unknown => incarnation.service(name, args, request);
    if (!(name in namespaceCalls)) return run();
    if (this.view.restoring && !request.connection.peer.startsWith(KEEPER_PREFIX))
      throw new FsError('ERETRY', 'the store has been restored, and its files are being looked for on the disks');
    return this.meter.admit(run, name === 'remove');
  };

  private async join(): Promise<void> {
    const { config, store, log } = this.options;
    const { views, mdsPeers, dataPeers, meter } = this;
    const { id, host } = config;
    const port = this.listener?.port ?? config.port;
    const member = { id, host, port, machine: hostname(), emulated: config.emulateCallsPerSecond !== undefined };
    const self = { id, ...(await joinCluster(member, views, store.networked)) };
    const onBroken = (reason: string): void => {
      if (this.incarnation !== incarnation) return;
      log.warn({ reason }, 'this incarnation has ended; joining again');
      this.incarnation = undefined;
      void incarnation.end(reason);
      // Calls that are still waiting in the sockets may have been retried on another server, and must not run here too.
      this.listener?.disconnectAll(reason);
      this.rejoining.runSoon();
    };
    const incarnation = new Incarnation({ ...this.options, self, views, mdsPeers, dataPeers, meter, onBroken });
    this.incarnation = incarnation;
    log.info({ incarnation: self.incarnation, port }, 'serving');
  }
}
