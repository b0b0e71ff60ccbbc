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

const HEALTH_MS = 2000;

export interface MetadataFlags extends ServerFlags {
  emulate?: number[];
}

function healthMetrics({ state, problems, files }: Health): Metric[] {
  const counts: [string, string, number | null][] = [
    ['files', 'Regular files.', files.total],
    ['files_short_of_copies', 'Files that have fewer sound copies than they should.', files.shortOfCopies],
    ['files_on_one_machine', 'Files with two copies on one machine, though there is another.', files.onOneMachine],
    ['files_unreadable', 'Files that cannot be read whole.', files.unreadable],
  ];
  return [
    ['health_state', 'The verdict of "motley health": 0 is ok, 1 a warning, 2 an error.', HEALTH_STATES.indexOf(state)],
    ['health_problems', 'The problems that "motley health" lists.', problems.length],
    ...counts.flatMap(([name, help, count]): Metric[] => (count === null ? [] : [[`health_${name}`, help, count]])),
  ];
}

async function metricsOf(server: MetadataServer): Promise<Metric[]> {
  const health = server.isDelegate ? await tryWithin(HEALTH_MS, Promise.resolve(server.health())) : undefined;
  const { calls, busySeconds, latencySeconds, queued } = server.meter.stats();
  return [
    ['mds_calls_total', 'Calls on names and files.', calls],
    ['mds_call_seconds_total', 'Time from the arrival of a call to its answer.', latencySeconds],
    ['mds_busy_seconds_total', 'Time at work.', busySeconds],
    ['mds_queued_calls', 'Calls that have arrived and are not answered.', queued],
    ['mds_delegate', '1 if this server is the delegate.', Number(server.isDelegate)],
    ['mds_view_changes_total', "Changes of the cluster's view.", server.view.epoch],
    ...(health ? healthMetrics(health) : []),
  ];
}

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
  const endpoint = await openEndpoint(dir, config.id, true);
  const record = await registerProcess(dir, config.id);
  const store = await openExistingStore(dir, cluster);
  await checkStore(store, cluster.id);
  await refuseOutdated(store);
  // The data servers would show this too, but only once clients had begun to use the store.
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
  record({ metricsUrl: await serveMetrics(config.listen ?? config.host, config.metricsPort, () => metricsOf(server)) });
  return async () => {
    await keeper.stop();
    await server.stop();
    await store
      .sync()
      .catch((error: unknown) => {
        // The store may have been taken away, which is then the reason for this stop.
        if (codeOf(error) !== 'ENOENT') throw error;
      })
      .finally(() => store.close());
  };
}
