import { getPriority, setPriority } from 'node:os';
import { setFlagsFromString } from 'node:v8';

export const NICENESS = -10;

function tuneV8(): void {
  // Optimise hot code sooner. Versions of V8 after 11 do not have this flag.
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=30000');
  // Keep compiled code while the process is idle.
  setFlagsFromString('--no-flush-bytecode');
}

/** Tunes V8 and the scheduler for a long-running process that answers many small requests. */
export function tuneProcess(): void {
  // The test suite sets this variable, because its servers end before the extra compilation has paid for itself.
  if (!process.env.MOTLEY_V8_DEFAULTS) tuneV8();
  try {
    // With a higher priority, a program that is woken by one reply does not preempt us before we have sent the others.
    if (getPriority() === 0) setPriority(NICENESS);
  } catch {
    // Only root may raise a priority, and the process works without it.
  }
}
