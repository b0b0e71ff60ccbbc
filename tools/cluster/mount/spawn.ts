import type { MountFlags } from '../../../client-fuse/main.js';
import { mountProcessName } from '../../../daemons/process/processes.js';
import { spawnDetached } from '../../../daemons/process/spawn.js';

/** Runs `motley mount` with the same flags in the background, and waits until the mount is usable. */
export async function spawnMount(dir: string, point: string, flags: MountFlags): Promise<void> {
  const { driver, timeout, cache, trace, metricsPort } = flags;
  const args = ['mount', point, '--cluster', dir];
  for (const [flag, value] of Object.entries({ driver, timeout, cache, trace, 'metrics-port': metricsPort })) {
    if (value !== undefined) args.push(`--${flag}`, String(value));
  }
  if (flags.deferred) args.push('--deferred');
  if (flags.readOnly) args.push('--read-only');
  if (flags.allowOther) args.push('--allow-other');
  const started = await spawnDetached(dir, mountProcessName(point), args);
  if (!started)
    throw new Error(`an earlier mount at ${point} is still in use; close the programs that have its files open`);
}
