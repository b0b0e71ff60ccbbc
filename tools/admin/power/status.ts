import { readConfig } from '../../../wire/config.js';
import type { GovernorStatus } from '../../../wire/model/reports.js';
import type { Settings } from '../../../wire/model/view.js';
import { byId } from '../../../wire/model/view.js';
import { withLink } from '../../../wire/open-link.js';
import { escapeControls, formatTable } from '../../cli/output.js';
import { formatSeconds } from '../../cli/units.js';
import { decisionTable } from '../fileset/decisions.js';
import { joinCommand } from './hook-command.js';

type PowerSettings = Pick<Settings, 'power' | 'powerSeconds' | 'targetWaitSeconds' | 'minServers'>;

export type PowerStatus = GovernorStatus['power'] & {
  settings: PowerSettings;
  /** The hooks in this machine's cluster.json. Other machines may have different ones. */
  hooks: { suspend: string[] | null; wake: string[] | null };
  delegate: string;
  emulated: boolean;
};

export function fetchPowerStatus(dir: string): Promise<PowerStatus> {
  return withLink(dir, async (link) => {
    const status = (await link.callDelegate('governor', null)).power;
    const { settings, delegate, members } = link.view;
    const { power, powerSeconds, targetWaitSeconds, minServers } = settings;
    const { suspend = null, wake = null } = readConfig(dir).hooks ?? {};
    return {
      settings: { power, powerSeconds, targetWaitSeconds, minServers },
      hooks: { suspend, wake },
      delegate,
      emulated: members.some(({ emulated }) => emulated),
      ...status,
      servers: status.servers.toSorted(byId),
    };
  });
}

export function formatSettings({ power, powerSeconds, targetWaitSeconds, minServers }: PowerSettings): string {
  if (!power) return 'Standby is off.';
  const target = `a mean wait of ${Number((1000 * targetWaitSeconds).toPrecision(4))} ms`;
  return `Standby is on: it plans for ${target}, keeps at least ${minServers} active, and decides every ${powerSeconds} s.`;
}

function formatLoad({ callsPerSecond, waitSeconds, model, reason, emulated }: PowerStatus): string {
  if (!model) return 'No period has ended yet.';
  const load = `${callsPerSecond.toFixed(0)} calls/s, mean wait ${formatSeconds(waitSeconds)}, model ${model}`;
  return `Last period${emulated ? ' (emulated servers)' : ''}: ${load}; ${reason}.`;
}

function formatEnergy({ joules, allOnJoules, delegate }: PowerStatus): string {
  const wattHours = (amount: number): string => `${(amount / 3600).toFixed(1)} Wh`;
  return `Modelled energy since ${delegate} became the delegate: ${wattHours(joules)}, against ${wattHours(allOnJoules)} with all servers on.`;
}

export function formatPower(status: PowerStatus): string {
  const { settings, hooks, servers, delegate, decisions } = status;
  const lines = [formatSettings(settings)];
  for (const [name, words] of Object.entries(hooks)) {
    if (words) lines.push(`The ${name} hook: ${joinCommand(words)}`);
  }
  if (settings.power) lines.push(formatLoad(status));
  lines.push(formatEnergy(status));
  const rows = servers.map(({ id, state }) => [id, id === delegate ? `${state}, delegate` : state]);
  return [
    lines.map(escapeControls).join('\n'),
    formatTable(['server', 'state'], rows),
    ...decisionTable(decisions),
  ].join('\n\n');
}
