// The parts of the `motley` command that all subcommands share. This file has the table of subcommands; the rest of the
// folder prints (output.ts, progress.ts, help.ts) and parses flags (units.ts, hardware.ts, *-flag.ts).
//
// Each subcommand declares its flags in a command.ts beside its code. To add one, write that file and add it to
// COMMANDS.

import { createRequire } from 'node:module';
import { Command } from 'commander';

/** A subcommand's module declares its flags, and loads the code that does the work only when the subcommand runs. */
interface CommandModule {
  register(program: Command): void;
}

const COMMANDS: Record<string, () => Promise<CommandModule>> = {
  bench: () => import('../bench/command.js'),
  completion: () => import('./completion/command.js'),
  dashboard: () => import('../monitor/dashboard/command.js'),
  dataserver: () => import('../cluster/serve/dataserver-command.js'),
  doctor: () => import('../monitor/doctor/command.js'),
  down: () => import('../cluster/down/command.js'),
  fileset: () => import('../admin/fileset/command.js'),
  fsck: () => import('../admin/fsck/command.js'),
  heal: () => import('../admin/heal/command.js'),
  health: () => import('../monitor/health/command.js'),
  layout: () => import('../admin/layout/command.js'),
  mds: () => import('../cluster/serve/mds-command.js'),
  mount: () => import('../cluster/mount/command.js'),
  plan: () => import('../admin/plan/command.js'),
  power: () => import('../admin/power/command.js'),
  probe: () => import('../admin/probe/command.js'),
  qos: () => import('../admin/qos/command.js'),
  scrub: () => import('../admin/scrub/command.js'),
  server: () => import('../cluster/server/command.js'),
  sim: () => import('../sim/command.js'),
  status: () => import('../monitor/status/command.js'),
  store: () => import('../cluster/store/command.js'),
  supervise: () => import('../cluster/serve/supervise-command.js'),
  top: () => import('../monitor/top/command.js'),
  umount: () => import('../cluster/mount/umount-command.js'),
  up: () => import('../cluster/up/command.js'),
};
const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };

/** Rewrites an error message of Commander in the form of our own: one line that starts with "motley:". */
function formatCommanderError(text: string): string {
  const message = text.replace(/^error: /, '').trim();
  return `motley: ${message.replaceAll('\n', ' ')}\n`;
}

/**
 * Builds the parser of the command line. If `wanted` names a subcommand, only that one is loaded, so that it starts
 * fast.
 */
export async function buildProgram(wanted = ''): Promise<Command> {
  const program = new Command('motley')
    .description('A parallel file system for clusters of unequal disks and servers.')
    .version(version)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(formatCommanderError(text)) });
  const named = Object.entries(COMMANDS).find(([name]) => name === wanted);
  const selected = named ? [named] : Object.entries(COMMANDS);
  for (const [, load] of selected) {
    const module = await load();
    module.register(program);
  }
  return program;
}
