// `motley heal` shows and changes the settings of healing, by which the cluster restores the missing copies of files.
// The keeper (daemons/keeper/) does the healing itself.
import type { Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import { presentDataServers } from '../../../wire/model/view.js';
import { withLink } from '../../../wire/open-link.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { repeatable } from '../../cli/hardware.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { formatDuration, formatRate, parseRate, parseSeconds } from '../../cli/units.js';
import { fetchHealth } from '../../monitor/health/fetch.js';
import { formatCounts } from '../../monitor/health/format.js';

interface Flags extends ClusterFlag {
  after?: number;
  rate?: number;
  hold?: string[];
  release?: string[];
  json?: boolean;
}

export function register(program: Command): void {
  const heal = program
    .command('heal')
    .description('Show or change how the cluster heals, that is, restores missing copies of data by itself.')
    .addHelpText('after', examples('motley heal status --cluster ./cluster'));
  heal
    .command('status')
    .description(
      'Show the healing settings, the data servers that are down or being rebuilt, and how many files need healing.',
    )
    .addOption(clusterOption())
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley heal status --cluster ./cluster'))
    .action((flags: Flags) => withLink(clusterDirOf(flags), (link) => printStatus(link, flags)));
  heal
    .command('set')
    .description('Change when healing starts and how fast it runs.')
    .addOption(clusterOption())
    .option(
      '--after <TIME>',
      'once a data server has been down for this long, restore its copies on other servers (initially 10min)',
      parseSeconds,
    )
    .option(
      '--rate <RATE>',
      'limit the healing of the whole cluster to this rate, such as 50MB/s, or give "off" for no limit (initially off)',
      parseRateLimit,
    )
    .option(
      '--hold <ID>',
      'wait for this data server however long it is down, for example during maintenance (may be repeated)',
      repeatable(String),
    )
    .option('--release <ID>', 'undo --hold for this data server (may be repeated)', repeatable(String))
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley heal set --after 30min --rate 50MB/s', 'motley heal set --hold hdd2'))
    .action(changeSettings);
}

/** The setting stores "no limit" as a rate of 0. */
function parseRateLimit(text: string): number {
  return /^(off|0)$/i.test(text.trim()) ? 0 : parseRate(text);
}

async function changeSettings(flags: Flags): Promise<void> {
  const { after, rate, hold = [], release = [] } = flags;
  if (after === undefined && rate === undefined && hold.length + release.length === 0)
    throw new UsageError('nothing is to be set; give --after, --rate, --hold or --release');
  await withLink(clusterDirOf(flags), async (link) => {
    const unknown = [...hold, ...release].find((id) => !link.dataServer(id));
    if (unknown !== undefined) throw new Error(`the cluster has no data server ${unknown}; "motley status" lists them`);
    for (const id of [...hold, ...release]) await link.callDelegate('holdServer', { id, held: hold.includes(id) });
    const settings = {
      ...(after !== undefined && { healAfterSeconds: after }),
      ...(rate !== undefined && { healBytesPerSecond: rate }),
    };
    link.updateView(await link.callDelegate('setSettings', settings));
    await printStatus(link, flags);
  });
}

async function printStatus(link: ClusterLink, { json }: Flags): Promise<void> {
  const { view } = link;
  const { healAfterSeconds: afterSeconds, healBytesPerSecond } = view.settings;
  const health = await fetchHealth(link, view, /* fresh */ true);
  const servers = presentDataServers(view).map(({ id, alive, held, rebuilding, downSinceMs }) => ({
    id,
    held,
    rebuilding,
    downSeconds: alive ? null : Math.max(0, Date.now() - (downSinceMs ?? Date.now())) / 1000,
  }));
  const held = servers.filter((server) => server.held).map(({ id }) => id);
  if (json)
    return printJson({ afterSeconds, bytesPerSecond: healBytesPerSecond || null, held, servers, files: health.files });

  const rate = healBytesPerSecond > 0 ? `at up to ${formatRate(healBytesPerSecond)}` : "as fast as users' work allows";
  print(
    `The copies of a server that has been down for ${formatDuration(afterSeconds)} are restored on other servers, ${rate}.`,
  );
  for (const { id, held, rebuilding, downSeconds } of servers) {
    if (held) print(`${id} is held: however long it is down, the cluster waits for it.`);
    if (rebuilding) print(`${id} has a new or emptied disk, and is being compared with the layouts.`);
    if (downSeconds === null) continue;
    const outlook =
      downSeconds < afterSeconds
        ? `; healing starts in ${formatDuration(afterSeconds - downSeconds)}`
        : ', and the cluster no longer waits for it';
    print(`${id} has been down for ${formatDuration(downSeconds)}${held ? '' : outlook}.`);
  }
  print(formatCounts(health));
}
