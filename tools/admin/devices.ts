import type { Cluster } from '../../policy/padp/devices.js';
import { clusterOf } from '../../policy/servers.js';
import type { View } from '../../wire/model/view.js';
import { viewOf } from '../../wire/open-link.js';
import { clusterDirOf } from '../cli/cluster-flag.js';

/** Describes the cluster's data servers as the planner needs them: their measured costs and their free space. */
export function devicesOf(view: View, copies = view.settings.copies): Cluster & { emulated: boolean } {
  const cluster = clusterOf(view, copies);
  if (cluster.devices.length === 0) throw new Error('the cluster has no data server; add one with "motley server add"');
  return { ...cluster, emulated: view.dataServers.some(({ emulated }) => emulated) };
}

/** Fetches the devices of a running cluster. `cluster` is the value of `--cluster`, if that flag was given. */
export async function loadDevices(cluster: string | undefined): Promise<Cluster & { emulated: boolean }> {
  return devicesOf(await viewOf(clusterDirOf({ cluster })));
}
