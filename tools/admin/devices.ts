import type { Cluster } from '../../policy/padp/devices.js';
import { clusterOf } from '../../policy/servers.js';
import type { View } from '../../wire/model/view.js';
import { viewOf } from '../../wire/open-link.js';
import { clusterDirOf } from '../cli/cluster-flag.js';

export function devicesOf(view: View, copies = view.settings.copies): Cluster & { emulated: boolean } {
  const cluster = clusterOf(view, copies);
  if (cluster.devices.length === 0) throw new Error('the cluster has no data server; add one with "motley server add"');
  return { ...cluster, emulated: view.dataServers.some(({ emulated }) => emulated) };
}

export async function loadDevices(cluster: string | undefined): Promise<Cluster & { emulated: boolean }> {
  return devicesOf(await viewOf(clusterDirOf({ cluster })));
}
