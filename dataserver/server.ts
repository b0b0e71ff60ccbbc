import { costsOf } from '../policy/servers.js';
import type { Log } from '../wire/base/log.js';
import { Repeater } from '../wire/base/timing.js';
import { dataCalls, type DataCalls } from '../wire/calls/data.js';
import { ClusterLink, type LinkOptions } from '../wire/cluster-link.js';
import type { DataConfig } from '../wire/config.js';
import { messageOf } from '../wire/errno.js';
import type { DeviceStats } from '../wire/model/reports.js';
import type { Endpoint } from '../wire/peer.js';
import { answerPing, startServer } from '../wire/server.js';
import { payloadPool, serve, type Handlers } from '../wire/service.js';
import { Accounts } from './device/accounts.js';
import { memoryDevice } from './device/device.js';
import { Disk } from './device/disk.js';
import { Emulation } from './device/emulated.js';
import { Scheduler } from './device/scheduler.js';
import { DataDirectory } from './directory.js';
import { listObjects } from './objects/listing.js';
import { Objects } from './objects/objects.js';
import { Prober } from './probe.js';
import { REPORT_MS, Reporter } from './reporter.js';
import { Space } from './space.js';
import { Transfers, type TransferParts } from './transfers.js';
import { Watches } from './watches.js';

const TIDY_MS = 5000;
/** Enough to keep a disk busy, and little enough for the fair queue to decide the order. */
const DISK_DEPTH = 16;
const DISK_DEPTH_SECONDS = 0.01;

export interface DataServerOptions {
  /** With an absolute `dir`. */
  config: DataConfig;
  endpoint: Endpoint;
  seeds: LinkOptions['seeds'];
  log: Log;
  /** The cluster does not want this server. */
  onRefused: (error: unknown) => void;
}

export interface DataServer {
  stats(): DeviceStats & { freeBytes: number; totalBytes: number; slowdown: number };
  stop(): Promise<void>;
}

function handlers(parts: TransferParts, prober: Prober): Handlers<DataCalls> {
  const { directory, objects, watches, space, accounts } = parts;
  const transfers = new Transfers(parts);
  return {
    ping: answerPing,
    read: (args, request) => transfers.read(args, request),
    write: (args, request) => transfers.write(args, request),
    sync: (args, request) => transfers.sync(args, request),
    trim: (args, request) => transfers.trim(args, request),
    punch: (args, request) => transfers.punch(args, request),
    allocate: (args, request) => transfers.allocate(args, request),
    seek: (args, request) => transfers.seek(args, request),
    mend: (args, request) => transfers.mend(args, request),
    fence: (args, request) => transfers.fence(args, request),
    check: (args, request) => transfers.check(args, request),
    watch: (args) => watches.start(directory.pathOf(args), args.move),
    changes: (args) => watches.changes(directory.pathOf(args), args.move, args.since),
    objects: (args) => listObjects(directory, args),
    drop(names) {
      for (const name of names) objects.drop(name);
      return null;
    },
    space: () => space.measure(),
    stats: () => accounts.stats,
    probeFile: (bytes) => prober.resize(bytes),
    probe: (args) => prober.time(args),
    echo(bytes, request) {
      request.reply = { buffer: payloadPool.take(bytes).fill(0, 0, bytes), bytes };
      return null;
    },
  };
}

export async function startDataServer({
  config,
  endpoint,
  seeds,
  log,
  onRefused,
}: DataServerOptions): Promise<DataServer> {
  const directory = new DataDirectory(config.dir, endpoint.identity.cluster, config.id);
  const objects = new Objects(directory);
  await objects.replayIntent();
  const space = new Space(directory);
  const watches = new Watches();
  const accounts = new Accounts(costsOf({ class: config.class, costs: null, slowdown: 1 }));
  const scheduler = config.emulate ? new Scheduler(1, Infinity) : new Scheduler(DISK_DEPTH, DISK_DEPTH_SECONDS);
  const emulation = config.emulate && new Emulation(config.emulate, scheduler, accounts);
  const device = emulation ?? (directory.inMemory ? memoryDevice : new Disk(objects, scheduler, accounts));
  const prober = new Prober(directory, space, emulation);
  const service = serve(dataCalls, handlers({ directory, objects, device, accounts, space, watches }, prober));
  const listener = await startServer(endpoint, { host: config.listen ?? config.host, port: config.port }, service, log);

  const warn = (error: unknown): void => log.warn({ reason: messageOf(error) }, 'upkeep failed');
  const link = new ClusterLink({ endpoint, seeds });
  const parts = { config, port: listener.port, link, objects, space, accounts, scheduler };
  const reporter = new Reporter(parts, (error) => (error ? warn(error) : void reporting.soon()));
  const reporting: Repeater = new Repeater(REPORT_MS, () => reporter.report(), onRefused).soon();
  const tidying = new Repeater(TIDY_MS, () => objects.tidy().then(() => watches.expire()), warn).soon(TIDY_MS);
  log.info({ port: listener.port, dir: config.dir }, 'serving');
  return {
    stats: () => ({ ...accounts.stats, ...space.measure(), slowdown: accounts.slowdown }),
    async stop() {
      listener.close();
      link.close();
      await Promise.all([reporting.stop(), tidying.stop(), prober.resize(0)]);
      await objects.close();
      emulation?.close();
    },
  };
}
