import type { MountFlags } from '../../../client-fuse/main.js';
import { mountProcessName } from '../../../daemons/process/processes.js';
import { spawnDetached } from '../../../daemons/process/spawn.js';

export async function spawnMount(dir: string, point: string, flags: MountFlags): Promise<void> {
  const { driver, timeout, cache, trace, metricsPort } = flags;
  const valued = Object.entries({ driver, timeout, cache, trace, 'metrics-port': metricsPort }).flatMap(
    ([flag, value]) => (value === undefined ? [] : [`--${flag}`, String(value)]),
  );
  const switches = [...(flags.readOnly ? ['--read-only'] : []), ...(flags.allowOther ? ['--allow-other'] : [])];
  const started = await spawnDetached(dir, mountProcessName(point), [
    'mount',
    point,
    '--cluster',
    dir,
    ...valued,
    ...switches,
  ]);
  if (!started)
    throw new Error(`an earlier mount at ${point} is still in use; close the programs that have its files open`);
}
