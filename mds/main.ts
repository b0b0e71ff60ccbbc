// The metadata server (MDS) owns the namespace: names, attributes, layouts and locks. File data never passes through
// it. All durable state is in the store, which all metadata servers share, so any server can take over from another.
//
// This file starts the process. server.ts listens for calls, and incarnation.ts wires the following folders together:
//
//   namespace/      the file system's operations, each a synchronous function of a transaction
//   transactions/   runs those operations: the record cache, group commits, and loans of inodes between servers
//   membership/     the view, heartbeats, handovers of file sets, and the admission of data servers
//   control/        the delegate's controllers: ANU (load balance), DAM (fair shares) and EQP (standby)
//   gc/             client sessions, and freeing deleted files
//   health/         the report of `motley health`
//   store/          the key-value store on SQLite, etcd or PostgreSQL; keys.ts lists what it holds
import { codeOf } from '../base/errno.js';
import type { Log } from '../base/log.js';
import { tryWithin } from '../base/timing.js';
import { serveMetrics, type Metric } from '../daemons/process/metrics.js';
import { registerProcess } from '../daemons/process/processes.js';
import type { StopService } from '../daemons/process/serve.js';
import { addressOf, type ServerFlags } from '../daemons/process/server-flags.js';
import { readConfig } from '../wire/config.js';
import { openEndpoint } from '../wire/endpoint.js';
import { HEALTH_STATES, type Health } from '../wire/model/health.js';
import { loadHooks } from './control/hooks.js';
import { checkStore, refuseOutdated, upgradeStore } from './format.js';
import type { KeeperFactory } from './keeper-contract.js';
import { diskAheadReason } from './membership/disks.js';
import { findDiskAheadOfStore } from './membership/local-disks.js';
import { markOutdated } from './membership/outdated.js';
import { MetadataServer } from './server.js';
import { openExistingStore, requireSharedStore } from './store/locate.js';

const HEALTH_TIMEOUT_MS = 2000;

export interface MetadataFlags extends ServerFlags {
  emulate?: number[];
}

function healthMetrics({ state, problems, files }: Health): Metric[] {
  // A count is null until the files have been counted, and its metric is then left out.
  const counts: [string, string, number | null][] = [
    ['files', 'Regular files.', files.total],
    ['files_short_of_copies', 'Files that have fewer intact copies than they should.', files.shortOfCopies],
    ['files_on_one_machine', 'Files with two copies on one machine, though there is another.', files.onOneMachine],
    ['files_unreadable', 'Files that cannot be read whole.', files.unreadable],
  ];
  const metrics: Metric[] = [
    ['health_state', 'The verdict of "motley health": 0 is ok, 1 a warning, 2 an error.', HEALTH_STATES.indexOf(state)],
    ['health_problems', 'The problems that "motley health" lists.', problems.length],
  ];
  for (const [name, help, count] of counts) {
    if (count !== null) metrics.push([`health_${name}`, help, count]);
  }
  return metrics;
}

async function metricsOf(server: MetadataServer): Promise<Metric[]> {
  const health = server.isDelegate ? await tryWithin(HEALTH_TIMEOUT_MS, Promise.resolve(server.health())) : undefined;
  const { calls, busySeconds, latencySeconds, queued } = server.meter.stats();
  return [
    ['mds_calls_total', 'Calls on names and files.', calls],
    ['mds_call_seconds_total', 'Time from the arrival of a call to its answer.', latencySeconds],
    ['mds_busy_seconds_total', 'Time at work.', busySeconds],
    ['mds_queued_calls', 'Calls that have arrived and are not answered.', queued],
    ['mds_delegate', '1 if this server is the delegate.', server.isDelegate ? 1 : 0],
    ['mds_view_changes_total', "Changes of the cluster's view.", server.view.epoch],
    ...(health ? healthMetrics(health) : []),
  ];
}

/**
 * Checks the store, and starts the server and the keeper. `onUnusable` is called if the store later becomes unusable.
 */
export async function startMetadataServer(
  dir: string,
  flags: MetadataFlags,
  keeperFactory: KeeperFactory,
  log: Log,
  onUnusable: (error: unknown) => void,
): Promise<StopService> {
  const cluster = readConfig(dir);
  const entry = cluster.metadataServers.find(({ id }) => id === flags.id);
  if (cluster.dataServers.some(({ id }) => id === flags.id))
    throw new Error(`${flags.id} is a data server; give another --id`);
  const config = {
    ...addressOf(flags, entry),
    emulateCallsPerSecond: flags.emulate?.[0] ?? entry?.emulateCallsPerSecond,
  };
  requireSharedStore({
    ...cluster,
    metadataServers: [...cluster.metadataServers.filter((other) => other !== entry), config],
  });
  const endpoint = await openEndpoint(dir, config.id, /* listens */ true);
  const updateProcessRecord = await registerProcess(dir, config.id);
  const store = await openExistingStore(dir, cluster);
  await checkStore(store, cluster.id);
  await refuseOutdated(store);
  // The data servers' reports would also reveal an outdated store, but only after clients had begun to use it.
  const ahead = await findDiskAheadOfStore(dir, cluster, store);
  if (ahead !== undefined) throw await markOutdated(store, diskAheadReason(ahead));
  await upgradeStore(store, cluster.id);
  const configText = (): string => `${JSON.stringify(readConfig(dir), null, 2)}\n`;
  const server = await MetadataServer.start({
    config,
    endpoint,
    store,
    hooks: loadHooks(dir),
    keeperFactory,
    configText,
    onUnusable,
    log,
  });
  const keeper = keeperFactory.start(dir, () => (server.isDelegate ? server.view : undefined), log);
  const metricsUrl = await serveMetrics(config.listen ?? config.host, config.metricsPort, () => metricsOf(server));
  updateProcessRecord({ metricsUrl });
  return async () => {
    await keeper.stop();
    await server.stop();
    await store
      .sync()
      .catch((error: unknown) => {
        // If the store's file has been removed, that is why the server is stopping, and it has been reported already.
        if (codeOf(error) !== 'ENOENT') throw error;
      })
      .finally(() => store.close());
  };
}
