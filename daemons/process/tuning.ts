import { getPriority, setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';

const NICENESS = -10;

/** For a process that answers many small requests, for a long time. */
export function tuneProcess(): void {
  // Optimises hot code sooner, and keeps it through idle times. Later V8s lack the first flag.
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=10000');
  setFlagsFromString('--no-flush-bytecode');
  try {
    // A program that an answer wakes then lets us finish the other answers first.
    if (getPriority() === 0) setPriority(NICENESS);
  } catch {
    // Only root may.
  }
}
