// `motley store` saves and restores the store, which is the database that holds the namespace.
//
// A dump is a snapshot of the store in one file (dump.ts writes it, and dump-file.ts reads it). A backup is a
// compressed dump that the cluster keeps on its data servers (backups.ts lists them). load.ts fills an empty store from
// a dump, and restore.ts chooses a backup and loads it in the same way.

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
const ADVICE_AFTER_RESTORE =
  'When the cluster starts, it searches the disks for the data of each file. After that, run "motley fsck --repair", ' +
  'which links the files that are newer than the backup under /lost+found.';

type JsonFlags = ClusterFlag & { json?: boolean };

export function register(program: Command): void {
  const store = program
    .command('store')
    .description(
      'Back up or restore the store, or switch to another database. The store holds the namespace (names, attributes and ' +
        'layouts), but not the contents of files.',
    )
    .addHelpText('after', examples('motley store backups --cluster ./cluster'));
  store
    .command('backup')
    .description(
      'Back up the namespace to the data servers now. The cluster also does this by itself, by default every hour.',
    )
    .addOption(clusterOption())
    .option('--every <TIME>', 'also set the time between automatic backups, like 1h', secondsIn(1, 30 * 86_400))
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley store backup --cluster ./cluster', 'motley store backup --every 15min'))
    .action(backup);
  store
    .command('backups')
    .description(
      "List the backups, oldest first. If the cluster is stopped, only the backups on this machine's disks are listed.",
    )
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley store backups --cluster ./cluster'))
    .action(async (flags: JsonFlags) => {
      const { listBackups } = await import('./backups.js');
      const backups = await listBackups(clusterDirOf(flags));
      const rows = backups.map(({ id, time, bytes, servers }) => [id, time, formatSize(bytes), servers.join(', ')]);
      if (flags.json) printJson(backups);
      else print(rows.length > 0 ? formatTable(['id', 'time', 'size', 'on'], rows) : 'No backup was found.');
    });
  store
    .command('restore')
    .description(
      "Restore the namespace from a backup on this machine's disks. The cluster must be stopped. An existing store is kept under another name.",
    )
    .argument(
      '[ID]',
      'the id of the backup, as "motley store backups" lists it (default: the newest); give "current" to continue from the ' +
        'existing store even though it is outdated',
    )
    .addOption(clusterOption())
    .option('--store <URL>', `restore into this empty store, and use it from now on: ${STORE_URLS}`)
    .option(
      '--from <DIR>',
      "also look for backups in this data directory, for example if the cluster's directory is lost; may be given several times",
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
      const { restore } = await import('./restore.js');
      const { id, records, url, oldStorePath } = await restore(dir, wanted, flags);
      if (oldStorePath) print(escapeControls(`The store that was there is kept as ${oldStorePath}.`));
      print(
        escapeControls(
          `Restored ${records} records of backup ${id} into ${url}. Start the cluster with "motley up ${dir}".`,
        ),
      );
      printNotice(ADVICE_AFTER_RESTORE);
    });
  store
    .command('dump')
    .description('Write a consistent snapshot of the namespace to FILE. The cluster may be running and in use.')
    .argument('<FILE>', 'a new file, or an earlier dump to replace')
    .addOption(clusterOption())
    .addHelpText('after', examples('motley store dump names.dump --cluster ./cluster'))
    .action(async (file: string, flags: ClusterFlag) => {
      const dir = clusterDirOf(flags);
      const { dump } = await import('./dump.js');
      const records = await dump(dir, file);
      print(escapeControls(`Wrote ${records} records to ${file}.`));
    });
  store
    .command('load')
    .description(
      'Load FILE into an empty store, and make the cluster use that store. The cluster must be stopped. The old store is ' +
        'kept, but can no longer be used.',
    )
    .argument('<FILE>', 'a dump or a backup of this cluster')
    .addOption(clusterOption())
    .option(
      '--store <URL>',
      `load into this store: ${STORE_URLS} (default: the cluster's own store, if that has been lost)`,
    )
    .option(
      '--rewind',
      'load the dump even if the current store has newer changes, which are then lost, or cannot be read',
    )
    .addHelpText('after', examples('motley store load names.dump --store etcd://10.0.0.1:2379 --cluster ./cluster'))
    .action(async (file: string, flags: ClusterFlag & LoadFlags) => {
      const dir = clusterDirOf(flags);
      const { load } = await import('./load.js');
      const { records, url, upToDate } = await load(dir, file, flags);
      print(escapeControls(`Loaded ${records} records into ${url}. Start the cluster with "motley up ${dir}".`));
      if (!upToDate) printNotice(ADVICE_AFTER_RESTORE);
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
