// This folder has the subcommands that run one long-lived process in the foreground: `mds`, `dataserver` and
// `supervise`. `motley up` starts the same subcommands in the background. This file has the flags that the two servers
// share.

import type { Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { clusterOption } from '../../cli/cluster-flag.js';
import { parsePort } from '../../cli/units.js';

export function parseServerId(id: string): string {
  if (/^[A-Za-z0-9][\w.-]{0,62}$/.test(id)) return id;
  throw new UsageError(`"${id}" is not a server's id; use up to 63 letters, digits, "_", "." and "-"`);
}

export function withServerFlags(command: Command): Command {
  return command
    .addOption(clusterOption())
    .requiredOption(
      '--id <ID>',
      "the server's id; if cluster.json has an entry with this id, that supplies the other settings",
      parseServerId,
    )
    .option('--host <ADDRESS>', 'have other processes connect to this address (default: 127.0.0.1)')
    .option('--listen <ADDRESS>', 'listen on this address, such as 0.0.0.0, if it differs from --host')
    .option('--port <PORT>', 'listen on this port (default: any free port)', parsePort)
    .option(
      '--metrics-port <PORT>',
      'serve Prometheus metrics on this port (default: any free port of 127.0.0.1)',
      parsePort,
    )
    .option(
      '--log <FILE>',
      'write the log to this file, which is rotated when it gets large (default: standard error)',
    );
}
