// The way from `motley plan` to a cluster. Loaded on demand, so that the paper's model starts fast and needs none.
import type { Region } from '../../../policy/layout.js';
import type { PlannedCluster } from './general.js';

export async function loadCluster(directory: string | undefined): Promise<PlannedCluster> {
  const { loadDevices } = await import('../devices.js');
  return loadDevices(directory);
}

export async function applyPlan(path: string, regions: Region[], reason: string): Promise<void> {
  const { applyLayout } = await import('../layout/apply.js');
  await applyLayout(path, regions, reason);
}
