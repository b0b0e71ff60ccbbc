import type { Health } from '../../../wire/model/health.js';
import { escapeControls } from '../../cli/output.js';

export const RISK_WORDS = {
  unreadable: 'unreadable',
  shortOfCopies: 'short of copies',
  onOneMachine: 'on one machine',
};

export function formatCounts({ files }: Health): string {
  if (files.total === null) return 'The files could not be counted.';
  return `Files: ${files.total} in all, ${files.shortOfCopies} short of copies, ${files.onOneMachine} on one machine, ${files.unreadable} unreadable.`;
}

/** Formats the state and the problems without their remedies, for `status` and `top`. */
export function formatHealthSummary({ state, problems }: Health): string {
  return [`Health: ${state}.`, ...problems.map(({ what }) => escapeControls(`  ${what}`))].join('\n');
}

export function formatHealth(health: Health): string {
  const problems = health.problems.flatMap(({ severity, what, remedy }) => [
    `${severity}: ${what}`,
    `  Remedy: ${remedy}`,
  ]);
  return [`Health: ${health.state}.`, formatCounts(health), ...problems].map(escapeControls).join('\n');
}
