import type { Command } from 'commander';
import { examples } from '../cli/help.js';
import { plain, print, remark } from '../cli/output.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../cluster/location.js';
import type { LoadFlags } from '../store/load.js';

export function register(program: Command): void {
  const store = program
    .command('store')
    .description("Back the namespace up, restore it, or move it to another store. Files' contents are not in it.")
    .addHelpText('after', examples('motley store dump names.dump --cluster ./cluster'));
  store
    .command('dump')
    .description('Write the namespace to FILE. The cluster may run, but a namespace that keeps changing is refused.')
    .argument('<FILE>', 'a new file, or an earlier dump to replace')
    .addOption(clusterOption())
    .addHelpText('after', examples('motley store dump names.dump --cluster ./cluster'))
    .action(async (file: string, flags: ClusterFlag) => {
      const dir = clusterDirOf(flags);
      const records = await (await import('../store/dump.js')).dump(dir, file);
      print(plain(`Wrote ${records} records to ${file}.`));
    });
  store
    .command('load')
    .description('Fill an empty store from FILE, and have the stopped cluster use it. The old store is left as it is.')
    .argument('<FILE>', 'a dump of this cluster')
    .addOption(clusterOption())
    .option('--store <URL>', "sqlite:PATH, etcd://HOST:PORT,... or postgres://... (default: the cluster's, if lost)")
    .option('--rewind', 'go back to the dump, though the present store has changed since or cannot be read')
    .addHelpText('after', examples('motley store load names.dump --store etcd://10.0.0.1:2379 --cluster ./cluster'))
    .action(async (file: string, flags: ClusterFlag & LoadFlags) => {
      const dir = clusterDirOf(flags);
      const { records, url, current } = await (await import('../store/load.js')).load(dir, file, flags);
      print(plain(`Loaded ${records} records into ${url}. Start the cluster with "motley up ${dir}".`));
      if (!current) remark('The data servers may be ahead of the dump: run "motley fsck --repair" before you mount.');
    });
}
