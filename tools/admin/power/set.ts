import { UsageError } from '../../../base/usage-error.js';
import { localServers } from '../../../daemons/supervisor/local-servers.js';
import { CONFIG_FILE, readConfig, type ClusterConfig } from '../../../wire/config.js';
import type { Settings, View } from '../../../wire/model/view.js';
import { withLink } from '../../../wire/open-link.js';
import { printNotice } from '../../cli/output.js';
import { editConfig } from '../../cluster/config-file.js';

export interface PowerFlags {
  target?: number;
  minServers?: number;
  period?: number;
  /** An empty list removes the hook. */
  suspend?: string[];
  wake?: string[];
  hookTimeout?: number;
}

/** Returns the hooks of cluster.json with the flags applied. Throws if the result could suspend but not wake. */
function mergeHooks({ hooks = {} }: ClusterConfig, flags: PowerFlags): ClusterConfig['hooks'] {
  const merged = (hook: 'suspend' | 'wake'): string[] | undefined =>
    flags[hook]?.length === 0 ? undefined : (flags[hook] ?? hooks[hook]);
  const suspend = merged('suspend');
  const wake = merged('wake');
  if (suspend && !wake) throw new UsageError('a suspended server could never return; give --wake with --suspend');
  return { suspend, wake, timeoutSeconds: flags.hookTimeout ?? hooks.timeoutSeconds };
}

/** Throws the usage error that saving the hooks would throw, but without connecting or changing anything. */
function validateHooks(dir: string, flags: PowerFlags): void {
  mergeHooks(readConfig(dir), flags);
}

async function saveHooks(dir: string, flags: PowerFlags, { members }: View): Promise<void> {
  await editConfig(dir, (config) => {
    config.hooks = mergeHooks(config, flags);
  });
  const local = localServers(readConfig(dir));
  const others = members.map(({ id }) => id).filter((id) => !local.some((server) => server.id === id));
  if (others.length > 0) {
    printNotice(
      `Hooks are kept in this machine's ${CONFIG_FILE}; set them on the machines of ${others.join(', ')} too.`,
    );
  }
}

/** The hooks are saved before the settings, so that they are in place when the delegate makes its first decision. */
export function setPower(dir: string, on: boolean, flags: PowerFlags): Promise<Settings> {
  const { target, minServers, period, suspend, wake, hookTimeout } = flags;
  const changesHooks = (suspend ?? wake ?? hookTimeout) !== undefined;
  if (changesHooks) validateHooks(dir, flags);
  return withLink(dir, async (link) => {
    const count = link.view.members.length;
    if (minServers !== undefined && minServers > count) {
      throw new UsageError(`--min-servers is above the number of metadata servers; give at most ${count}`);
    }
    if (changesHooks) await saveHooks(dir, flags, link.view);
    const { settings } = await link.callDelegate('setSettings', {
      power: on,
      ...(target !== undefined && { targetWaitSeconds: target }),
      ...(minServers !== undefined && { minServers }),
      ...(period !== undefined && { powerSeconds: period }),
    });
    return settings;
  });
}
