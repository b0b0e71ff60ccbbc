// A data server serves one device. It stores objects: an object is one file on the device, and holds one copy of the
// stripes that a motleyfs file has there, with a checksum for each block. It knows nothing of names or directories.
//
// This file starts the process. server.ts joins the cluster and assembles the components, and service.ts maps each call
// to its handler. A write goes through transfers.ts, which passes the object's fence (gate.ts), waits for its turn on
// the device (device/), and writes data and checksums (objects/). replication.ts and pull.ts fill an object from
// another server, checks.ts verifies and repairs blocks, and reporter.ts sends the heartbeat.
import { resolve } from 'node:path';
import type { Log } from '../base/log.js';
import { UsageError } from '../base/usage-error.js';
import { serveMetrics, type Metric } from '../daemons/process/metrics.js';
import { registerProcess } from '../daemons/process/processes.js';
import type { StopService } from '../daemons/process/serve.js';
import { addressOf, type ServerFlags } from '../daemons/process/server-flags.js';
import { readConfig, type DataConfig, type EmulatedDevice } from '../wire/config.js';
import { openEndpoint } from '../wire/endpoint.js';
import { DataServer } from './server.js';

export interface DataFlags extends ServerFlags {
  data?: Pick<DataConfig, 'class' | 'dir'>;
  emulate?: EmulatedDevice;
}

function metricsOf(server: DataServer): Metric[] {
  const stats = server.stats();
  const byOperation = (read: number, write: number): Metric[2] => ({
    label: 'operation',
    values: Object.entries({ read, write }),
  });
  return [
    ['data_requests_total', 'Reads and writes.', byOperation(stats.reads, stats.writes)],
    ['data_bytes_total', 'Bytes read and written.', byOperation(stats.readBytes, stats.writtenBytes)],
    ['data_request_seconds_total', 'Time from the arrival of a request to its answer.', stats.latencySeconds],
    ['data_busy_seconds_total', 'Device time, as the probed costs predict it.', stats.busySeconds],
    ['data_queued_requests', 'Requests that have arrived and are not answered.', stats.queued],
    ['data_mended_blocks_total', 'Damaged blocks replaced from the other copy.', stats.repairedBlocks],
    ['data_pulled_bytes_total', 'Bytes taken from other data servers, to heal or migrate copies.', stats.pulledBytes],
    ['data_free_bytes', 'Free space for new data.', stats.freeBytes],
    ['data_capacity_bytes', "The size of the device's file system.", stats.totalBytes],
    [
      'data_slowdown_ratio',
      'Request time divided by the time that the probe predicts; 1 unless the device is clearly slow.',
      stats.slowdown,
    ],
  ];
}

export async function startDataServer(
  dir: string,
  flags: DataFlags,
  log: Log,
  onRefused: (error: unknown) => void,
): Promise<StopService> {
  const cluster = readConfig(dir);
  const entry = cluster.dataServers.find(({ id }) => id === flags.id);
  const place = flags.data ?? entry;
  if (cluster.metadataServers.some(({ id }) => id === flags.id))
    throw new Error(`${flags.id} is a metadata server; give another --id`);
  if (!place)
    throw new UsageError(
      `the configuration has no data server ${flags.id}; give its device, like --data hdd:/mnt/disk1`,
    );
  const config = {
    ...addressOf(flags, entry),
    class: place.class,
    dir: resolve(dir, place.dir),
    emulate: flags.emulate ?? entry?.emulate,
  };
  const endpoint = await openEndpoint(dir, config.id, /* listens */ true);
  const recordProcess = await registerProcess(dir, config.id);
  const seeds = (): typeof cluster.metadataServers => readConfig(dir).metadataServers;
  const server = await DataServer.start({ config, endpoint, seeds, log, onRefused });
  recordProcess({
    role: 'dataserver',
    metricsUrl: await serveMetrics(config.listen ?? config.host, config.metricsPort, () => metricsOf(server)),
  });
  return () => server.stop();
}
