import { resolve } from 'node:path';
import type { Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { repeatable } from '../../cli/hardware.js';
import { examples } from '../../cli/help.js';
import { escapeControls, formatTable, print, printJson, printNotice } from '../../cli/output.js';
import { formatDuration, formatSize, secondsIn } from '../../cli/units.js';
import type { LoadFlags } from './load.js';
import type { RestoreFlags } from './restore.js';

const STORE_URLS = 'sqlite:PATH, etcd://HOST:PORT,... or postgres://...';
const AFTER_GOING_BACK =
  'The start finds where the files are now. Then run "motley fsck --repair", which links newer files under /lost+found.';

type JsonFlags = ClusterFlag & { json?: boolean };

export function register(program: Command): void {
  const store = program
    .command('store')
    .description("Back the namespace up, restore it, or move it to another store. Files' contents are not in it.")
    .addHelpText('after', examples('motley store backups --cluster ./cluster'));
  store
    .command('backup')
    .description('Back the namespace up on the data servers now. The cluster does that by itself, at first every hour.')
    .addOption(clusterOption())
    .option('--every <TIME>', 'also set how often it does that, like 1h', secondsIn(1, 30 * 86_400))
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley store backup --cluster ./cluster', 'motley store backup --every 15min'))
    .action(backup);
  store
    .command('backups')
    .description("List the backups, oldest first. Of a stopped cluster it finds those on this machine's disks.")
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley store backups --cluster ./cluster'))
    .action(async (flags: JsonFlags) => {
      const backups = await (await import('./backups.js')).listBackups(clusterDirOf(flags));
      const rows = backups.map(({ id, time, bytes, servers }) => [id, time, formatSize(bytes), servers.join(', ')]);
      if (flags.json) printJson(backups);
      else print(rows.length > 0 ? formatTable(['id', 'time', 'size', 'on'], rows) : 'No backup was found.');
    });
  store
    .command('restore')
    .description('Give the stopped cluster the namespace of a backup on its disks. A store that is there is set aside.')
    .argument(
      '[ID]',
      'as "motley store backups" lists it (default: the newest); "current" goes on from an outdated store',
    )
    .addOption(clusterOption())
    .option('--store <URL>', `restore into this empty store, and use it: ${STORE_URLS}`)
    .option(
      '--from <DIR>',
      "also look in this data directory, as when the cluster's directory is lost; repeatable",
      repeatable((path) => resolve(path)),
    )
    .addHelpText(
      'after',
      examples(
        'motley store restore --cluster ./cluster',
        'motley store restore --cluster /srv/motley --from /mnt/disk1',
      ),
    )
    .action(async (wanted: string | undefined, flags: ClusterFlag & RestoreFlags) => {
      const dir = clusterDirOf(flags);
      const { id, records, url, setAside } = await (await import('./restore.js')).restore(dir, wanted, flags);
      if (setAside) print(escapeControls(`The store that was there is kept as ${setAside}.`));
      print(
        escapeControls(
          `Restored ${records} records of backup ${id} into ${url}. Start the cluster with "motley up ${dir}".`,
        ),
      );
      printNotice(AFTER_GOING_BACK);
    });
  store
    .command('dump')
    .description('Write the namespace, as it is at one instant, to FILE. The cluster may be running and in use.')
    .argument('<FILE>', 'a new file, or an earlier dump to replace')
    .addOption(clusterOption())
    .addHelpText('after', examples('motley store dump names.dump --cluster ./cluster'))
    .action(async (file: string, flags: ClusterFlag) => {
      const dir = clusterDirOf(flags);
      const records = await (await import('./dump.js')).dump(dir, file);
      print(escapeControls(`Wrote ${records} records to ${file}.`));
    });
  store
    .command('load')
    .description(
      'Fill an empty store from FILE, and have the stopped cluster use it. The old store is kept, but no longer served.',
    )
    .argument('<FILE>', 'a dump or a backup of this cluster')
    .addOption(clusterOption())
    .option('--store <URL>', `${STORE_URLS} (default: the cluster's, if lost)`)
    .option('--rewind', 'go back to the dump, though the present store has changed since or cannot be read')
    .addHelpText('after', examples('motley store load names.dump --store etcd://10.0.0.1:2379 --cluster ./cluster'))
    .action(async (file: string, flags: ClusterFlag & LoadFlags) => {
      const dir = clusterDirOf(flags);
      const { records, url, current } = await (await import('./load.js')).load(dir, file, flags);
      print(escapeControls(`Loaded ${records} records into ${url}. Start the cluster with "motley up ${dir}".`));
      if (!current) printNotice(AFTER_GOING_BACK);
    });
}

async function backup({ every, json, ...flags }: JsonFlags & { every?: number }): Promise<void> {
  const [{ withLink }, { backupTimeMs }] = await Promise.all([
    import('../../../wire/open-link.js'),
    import('../../../wire/model/disks.js'),
  ]);
  await withLink(clusterDirOf(flags), async (link) => {
    if (every !== undefined) link.updateView(await link.callDelegate('setSettings', { backupSeconds: every }));
    const { id, servers } = await link.callDelegate('backup', null);
    const everySeconds = link.view.settings.backupSeconds;
    if (json) printJson({ id, time: new Date(backupTimeMs(id)).toISOString(), servers, everySeconds });
    else
      print(`Made backup ${id} on ${servers.join(', ')}. The cluster makes one every ${formatDuration(everySeconds)}.`);
  });
}
