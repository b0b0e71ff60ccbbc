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

/** Builds the command line. If `wanted` names a subcommand, only that one is loaded, so that it starts fast. */
export async function buildProgram(wanted = ''): Promise<Command> {
  const program = new Command('motley')
    .description('A parallel file system for clusters of unequal disks and servers.')
    .version(version)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({
      outputError: (text, write) =>
        write(
          `motley: ${text
            .replace(/^error: /, '')
            .trim()
            .replaceAll('\n', ' ')}\n`,
        ),
    });
  const named = Object.entries(COMMANDS).find(([name]) => name === wanted);
  for (const [, load] of named ? [named] : Object.entries(COMMANDS)) (await load()).register(program);
  return program;
}
