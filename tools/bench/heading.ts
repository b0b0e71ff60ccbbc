import { escapeControls } from '../cli/output.js';

/** The line above a benchmark's table. `details` describe the settings that are particular to that benchmark. */
export function formatHeading(
  { path, processes, emulated }: { path: string; processes: number; emulated: boolean },
  details: readonly string[],
): string {
  const items = [`${processes} process${processes > 1 ? 'es' : ''}`, ...details];
  if (emulated) items.push('emulated devices');
  return `${escapeControls(path)}: ${items.join(', ')}`;
}
