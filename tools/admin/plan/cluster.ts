// The parts of `motley plan` that talk to a cluster. They import the client only when they are called, so that a plan
// that needs no cluster starts fast.
import type { Region } from '../../../policy/layout/layout.js';
import type { PlannedCluster } from './general.js';

export async function loadCluster(directory: string | undefined): Promise<PlannedCluster> {
  const { loadDevices } = await import('../devices.js');
  return loadDevices(directory);
}

export async function applyPlan(path: string, regions: Region[], reason: string): Promise<void> {
  const { applyLayout } = await import('../layout/apply.js');
  await applyLayout(path, regions, reason);
}
