import type { Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { waitForTermination } from '../../../daemons/process/signals.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printNotice } from '../../cli/output.js';
import { parsePort } from '../../cli/units.js';

export function register(program: Command): void {
  program
    .command('dashboard')
    .description(
      "Serve a read-only web page that shows the cluster's load, free space, users and file layouts, and print its URL.",
    )
    .addOption(clusterOption())
    .option('--port <PORT>', 'listen on this port (default: any free port)', parsePort)
    .option('--listen <ADDRESS>', 'listen on this address; the page is not protected by a password', '127.0.0.1')
    .addHelpText('after', examples('motley dashboard --cluster ./cluster --port 8440'))
    .action(async ({ port = 0, listen, ...flags }: ClusterFlag & { port?: number; listen: string }) => {
      // Node would take an empty address to mean all addresses.
      if (listen.trim() === '') throw new UsageError('--listen is empty; give an address, like 127.0.0.1');
      const { startDashboard } = await import('./server.js');
      const terminated = waitForTermination();
      const { url, loopback, stop } = await startDashboard(clusterDirOf(flags), listen, port);
      print(url);
      if (!loopback)
        printNotice("Whoever can reach this address can see the cluster's load, and its files' names and sizes.");
      await terminated;
      await stop();
    });
}
