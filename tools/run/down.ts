import { settleAll } from '../../wire/timing.js';
import { mountsFrom } from '../cluster/mounts.js';
import { unmount } from './mount-point.js';
import { running, runningNames, stop } from './processes.js';

/** Mounts go first, so that their last writes find the servers. Servers are stopped whoever has started them. */
export async function down(dir: string, force: boolean): Promise<void> {
  for (const { path } of mountsFrom(dir).reverse()) await unmount(path, force);
  const others = (): string[] => runningNames(dir).filter((name) => running(dir, name)?.pid !== process.pid);
  for (const name of others()) if (name.startsWith('_')) await stop(dir, name);
  await settleAll(others().map((name) => stop(dir, name)));
}
