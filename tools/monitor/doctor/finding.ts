import { causeAndRemedy } from '../../../base/errno.js';

/**
 * One result of a check. A `warning` deserves attention, but the file system still works. A check is `skipped` if it
 * cannot be made from this machine at the moment.
 */
export type Finding =
  | { result: 'ok' | 'skipped'; detail: string; remedy: null }
  | { result: 'warning' | 'problem'; detail: string; remedy: string };

export const ok = (detail: string): Finding => ({ result: 'ok', detail, remedy: null });
export const skipped = (detail: string): Finding => ({ result: 'skipped', detail, remedy: null });
export const warning = (detail: string, remedy: string): Finding => ({ result: 'warning', detail, remedy });
export const problem = (detail: string, remedy: string): Finding => ({ result: 'problem', detail, remedy });

/** Makes a problem from a message of the form "cause; remedy". `defaultRemedy` is used if the message has no remedy. */
export function problemFrom(message: string, defaultRemedy: string): Finding {
  const { what, remedy } = causeAndRemedy(message, defaultRemedy);
  return problem(what, remedy);
}

/** Returns the findings, or a single `ok` with `okDetail` if there are none. */
export function findingsOrOk(findings: Finding[], okDetail: string): Finding[] {
  return findings.length > 0 ? findings : [ok(okDetail)];
}
