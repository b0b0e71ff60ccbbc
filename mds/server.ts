import { hostname } from 'node:os';
import { BusyClock } from '../wire/busy-clock.js';
import { namespaceCalls } from '../wire/calls/metadata.js';
import type { MetadataConfig } from '../wire/config.js';
import type { Service } from '../wire/connection.js';
import { FsError, messageOf } from '../wire/errno.js';
import type { Log } from '../wire/log.js';
import type { View } from '../wire/model/view.js';
import type { Endpoint } from '../wire/peer.js';
import { startServer, type Server } from '../wire/server.js';
import { Repeater } from '../wire/timing.js';
import { Incarnation } from './incarnation.js';
import { Colleagues } from './membership/colleagues.js';
import { BEAT_MS, join } from './membership/heartbeat.js';
import { ViewRecord } from './membership/view-record.js';
import type { Store } from './store/contract.js';

export interface MetadataServerOptions {
  config: MetadataConfig;
  endpoint: Endpoint;
  store: Store;
  log: Log;
}

/** Listens, and serves through one incarnation after another. */
export class MetadataServer {
  private readonly colleagues: Colleagues;
  private readonly rejoining: Repeater;
  private readonly clock: BusyClock | undefined;
  private listener: Server | undefined;
  private incarnation: Incarnation | undefined;

  private constructor(
    private readonly options: MetadataServerOptions,
    private readonly views: ViewRecord,
  ) {
    const { config, endpoint, log } = options;
    this.colleagues = new Colleagues(endpoint, () => views.current);
    this.clock = config.emulateCallsPerSecond ? new BusyClock() : undefined;
    const onError = (error: unknown): void => log.warn({ reason: messageOf(error) }, 'cannot join the cluster');
    this.rejoining = new Repeater(BEAT_MS, () => this.join().then(() => Infinity), onError);
    views.onChange = (view, ours) => {
      this.incarnation?.onView(view);
      if (ours) void this.colleagues.nudgeAll();
    };
  }

  static async start(options: MetadataServerOptions): Promise<MetadataServer> {
    const { config, endpoint, store, log } = options;
    const server = new MetadataServer(options, await ViewRecord.open(store));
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

  /** Answers what it has committed, and leaves the view alone, so that a restart moves no file set. */
  async stop(): Promise<void> {
    await this.rejoining.stop();
    const { incarnation } = this;
    this.incarnation = undefined;
    await incarnation?.end('the server is stopping');
    this.listener?.close();
    this.colleagues.close();
    this.clock?.close();
  }

  private readonly service: Service = (name, args, request) => {
    const { incarnation, clock } = this;
    const { id, emulateCallsPerSecond } = this.options.config;
    if (!incarnation) throw new FsError('ERETRY', `${id} is not serving`);
    const run = (): unknown => incarnation.service(name, args, request);
    const slowed = clock && emulateCallsPerSecond && name in namespaceCalls;
    const result = slowed ? clock.occupy(1 / emulateCallsPerSecond).then(run) : run();
    return result instanceof Promise ? result.catch(asRetryIfStoreFailed) : result;
  };

  private async join(): Promise<void> {
    const { config, store, log } = this.options;
    const { id, host } = config;
    const port = this.listener?.port ?? config.port;
    const self = { id, incarnation: await join({ id, host, port, machine: hostname() }, this.views, store.networked) };
    const onBroken = (reason: string): void => {
      if (this.incarnation !== incarnation) return;
      log.warn({ reason }, 'this incarnation has ended; joining again');
      this.incarnation = undefined;
      void incarnation.end(reason);
      // Calls that have waited in the sockets may since have been repeated elsewhere.
      this.listener?.disconnectAll(reason);
      this.rejoining.soon();
    };
    const incarnation = new Incarnation({ self, store, views: this.views, colleagues: this.colleagues, log, onBroken });
    this.incarnation = incarnation;
    log.info({ incarnation: self.incarnation, port }, 'serving');
  }
}

/** A store that is away comes back or is failed over, so the client should wait rather than fail. */
function asRetryIfStoreFailed(error: unknown): never {
  throw error instanceof StoreError ? new FsError(error.full ? 'ENOSPC' : 'ERETRY', error.message) : error;
}
