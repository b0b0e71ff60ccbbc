import { causeAndRemedy } from '../../../base/errno.js';

/** A `warning` deserves a look, but the file system works. A check is `skipped` if it cannot be made from here now. */
export type Finding =
  | { result: 'ok' | 'skipped'; detail: string; remedy: null }
  | { result: 'warning' | 'problem'; detail: string; remedy: string };

export const ok = (detail: string): Finding => ({ result: 'ok', detail, remedy: null });
export const skipped = (detail: string): Finding => ({ result: 'skipped', detail, remedy: null });
export const warning = (detail: string, remedy: string): Finding => ({ result: 'warning', detail, remedy });
export const problem = (detail: string, remedy: string): Finding => ({ result: 'problem', detail, remedy });

/** From one of our messages, which read "cause; remedy". `remedy` is for one that names none. */
export function problemFrom(message: string, remedy: string): Finding {
  const parts = causeAndRemedy(message, remedy);
  return problem(parts.what, parts.remedy);
}

/** What was found, or else that all is well. */
export function findingsOrOk(findings: readonly (Finding | false | undefined)[], fine: string): Finding[] {
  const found = findings.flatMap((finding) => finding || []);
  return found.length > 0 ? found : [ok(fine)];
}
