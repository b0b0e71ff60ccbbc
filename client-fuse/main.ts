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

export interface MountFlags {
  driver?: 'kernel' | 'fuse-native';
  timeout?: number;
  cache?: number;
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
    ['client_stalled', '1 while a call waits for a server that is absent.', Number(client.session.link.stalled)],
  ];
}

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

/** Mounts in this process, and returns the function that stops it. That is also due after `onUnmounted`. */
export async function startMount(
  dir: string,
  point: string,
  flags: MountFlags,
  log: Log,
  onUnmounted: () => void,
): Promise<StopService> {
  const inMs = (seconds?: number): number | undefined => (seconds === undefined ? undefined : 1000 * seconds);
  const client = await connectClient(dir, { deadlineMs: inMs(flags.timeout), cacheMs: inMs(flags.cache), log });
  try {
    const record = await registerProcess(dir, mountProcessName(point));
    const trace = flags.trace === undefined ? undefined : await TraceRecorder.open(flags.trace, client.session, log);
    const allowOther = flags.allowOther ?? (process.getuid?.() === 0 && flags.driver !== 'fuse-native');
    let mounted: Mounted | undefined = undefined;
    record({
      metricsUrl: await serveMetrics('127.0.0.1', flags.metricsPort, () => (mounted ? metricsOf(client, mounted) : [])),
    });
    const mount = (mounted = await mountWith(flags.driver, client, point, {
      clusterDir: dir,
      allowOther,
      readOnly: !!flags.readOnly,
      tracer: trace?.tracer,
    }));
    log.info({ path: point }, 'mounted');
    let unmounted = false;
    void mount.ended.then(() => {
      unmounted = true;
      onUnmounted();
    });
    return async () => {
      // Whatever has been mounted over ours is not ours to unmount.
      if (!unmounted && mountedAt(point)?.source === dir) await fusermount.unmount(point, true).catch(() => {});
      mount.abort();
      await trace?.close();
      await client.close();
    };
  } catch (error) {
    await client.close();
    throw error;
  }
}
