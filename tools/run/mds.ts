import { hooksOf } from '../../mds/control/hooks.js';
import { checkStore } from '../../mds/format.js';
import { MetadataServer } from '../../mds/server.js';
import { openStore } from '../../mds/store/open.js';
import type { Log } from '../../wire/base/log.js';
import { readConfig } from '../../wire/config.js';
import { openEndpoint } from '../../wire/endpoint.js';
import { requireSharedStore, storeUrlOf } from '../cluster/store.js';
import { Keeper } from '../keeper/keeper.js';
import { serveMetrics, type Metric } from './metrics.js';
import { claim } from './processes.js';
import type { Stop } from './serve.js';
import { addressOf, type ServerFlags } from './server-flags.js';

export interface MetadataFlags extends ServerFlags {
  emulate?: number[];
}

function metricsOf(server: MetadataServer): Metric[] {
  const { calls, busySeconds, latencySeconds, queued } = server.meter.stats();
  return [
    ['mds_calls_total', 'Calls on names and files.', calls],
    ['mds_call_seconds_total', 'Time from the arrival of a call to its answer.', latencySeconds],
    ['mds_busy_seconds_total', 'Time at work.', busySeconds],
    ['mds_queued_calls', 'Calls that have arrived and are not answered.', queued],
    ['mds_delegate', '1 if this server is the delegate.', Number(server.isDelegate)],
    ['mds_view_changes_total', "Changes of the cluster's view.", server.view.epoch],
  ];
}

export async function startMetadataServer(dir: string, flags: MetadataFlags, log: Log): Promise<Stop> {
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
  const record = await claim(dir, config.id);
  const store = await openStore(storeUrlOf(dir, cluster));
  await checkStore(store, cluster.id);
  const server = await MetadataServer.start({ config, endpoint, store, hooks: hooksOf(dir), log });
  const keeper = new Keeper(dir, () => server.isDelegate, log);
  record({ metricsUrl: await serveMetrics(config.listen ?? config.host, config.metricsPort, () => metricsOf(server)) });
  return async () => {
    await keeper.stop();
    await server.stop();
    await store.sync().finally(() => store.close());
  };
}
