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
      "the server's name; its entry in cluster.json, if it has one, gives the rest",
      parseServerId,
    )
    .option('--host <ADDRESS>', 'the address that others dial (default: 127.0.0.1)')
    .option('--listen <ADDRESS>', 'the address to listen on, if that is another, such as 0.0.0.0')
    .option('--port <PORT>', 'the port (default: any free one)', parsePort)
    .option('--metrics-port <PORT>', 'serve Prometheus metrics here (default: any free port on loopback)', parsePort)
    .option('--log <FILE>', 'log to this file, of bounded size (default: standard error)');
}
