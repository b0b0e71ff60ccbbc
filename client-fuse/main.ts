// The client: everything that runs on a machine which uses the file system. This file starts the process of a mount.
//
// - core/ works on inode numbers. It calls the metadata servers, and stripes reads and writes over the data servers.
// - kernel/ is the default FUSE driver, which speaks the kernel's protocol itself. Begin with kernel/driver.ts.
// - library/ is the `motleyfs` package, an API like node:fs/promises that needs no mount.
// - fuse-native/ is an optional FUSE driver, built on the library and on the npm package of that name.
//
// A driver implements `Mounted` (mounted.ts). fusermount.ts mounts and unmounts, and mounts.ts finds existing mounts.
import type { Log } from '../base/log.js';
import { serveMetrics, type Metric } from '../daemons/process/metrics.js';
import { mountProcessName, registerProcess } from '../daemons/process/processes.js';
import type { StopService } from '../daemons/process/serve.js';
import type { Client } from './core/client.js';
import { connectClient } from './core/connect.js';
import { fusermount } from './fusermount.js';
import type { Mounted, MountOptions } from './mounted.js';
import { mountedAt } from './mounts.js';
import { TraceRecorder } from './trace-recorder.js';

/** The flags of `motley mount`. `timeout` and `cache` are in seconds. */
export interface MountFlags {
  driver?: 'kernel' | 'fuse-native';
  timeout?: number;
  cache?: number;
  deferred?: boolean;
  readOnly?: boolean;
  allowOther?: boolean;
  trace?: string;
  metricsPort?: number;
  log?: string;
}

function metricsOf(client: Client, mounted: Mounted): Metric[] {
  const { readBytes: read, writtenBytes: write } = client.servers.totals;
  return [
    ['client_calls_total', 'Calls from the kernel.', { label: 'call', values: mounted.calls }],
    [
      'client_bytes_total',
      'Bytes asked of the data servers, and sent to them.',
      { label: 'operation', values: Object.entries({ read, write }) },
    ],
    ['client_open_files', 'Files that are open.', client.files.count],
    ['client_leases', 'Leases that the client holds.', client.cache.leases.count],
    ['client_stalled', '1 while a call waits for a server that is absent.', client.session.link.stalled ? 1 : 0],
  ];
}

/** Loads only the driver that is used. */
async function mountWith(
  driver: MountFlags['driver'],
  client: Client,
  point: string,
  options: MountOptions,
): Promise<Mounted> {
  if (driver === 'fuse-native')
    return (await import('./fuse-native/driver.js')).mountWithFuseNative(client, point, options);
  return (await import('./kernel/driver.js')).mountWithKernel(client, point, options);
}

const toMs = (seconds: number | undefined): number | undefined => (seconds === undefined ? undefined : 1000 * seconds);

/**
 * Mounts the cluster in `dir` at `point`, and serves it in this process. Returns the function that stops the mount. The
 * caller must call that function even after `onUnmounted`, to flush and close the client.
 */
export async function startMount(
  dir: string,
  point: string,
  flags: MountFlags,
  log: Log,
  onUnmounted: () => void,
): Promise<StopService> {
  const leases = flags.cache === 0 ? 'none' : flags.deferred ? 'defers' : 'caches';
  const client = await connectClient(dir, { deadlineMs: toMs(flags.timeout), leases, log });
  try {
    const updateProcessRecord = await registerProcess(dir, mountProcessName(point));
    const trace = flags.trace === undefined ? undefined : await TraceRecorder.open(flags.trace, client.session, log);
    const allowOther = flags.allowOther ?? (process.getuid?.() === 0 && flags.driver !== 'fuse-native');
    // The metrics server starts first, so that a port that is in use leaves no mount behind.
    let collectMetrics = (): Metric[] => [];
    updateProcessRecord({ metricsUrl: await serveMetrics('127.0.0.1', flags.metricsPort, () => collectMetrics()) });
    const mount = await mountWith(flags.driver, client, point, {
      clusterDir: dir,
      allowOther,
      readOnly: flags.readOnly ?? false,
      tracer: trace?.tracer,
    });
    collectMetrics = () => metricsOf(client, mount);
    log.info({ path: point }, 'mounted');
    let unmounted = false;
    void mount.ended.then(() => {
      unmounted = true;
      onUnmounted();
    });
    return async () => {
      // If something else has been mounted over ours, an unmount would remove that instead.
      if (!unmounted && mountedAt(point)?.source === dir) {
        await fusermount.unmount(point, /* lazy */ true).catch(() => {
          // Someone else may have just unmounted it. In any case, the client must still be flushed and closed.
        });
      }
      mount.abort();
      await trace?.close();
      await client.close();
    };
  } catch (error) {
    await client.close();
    throw error;
  }
}
