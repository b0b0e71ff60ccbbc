import { native } from './native.js';

const POLL_MICROSECONDS = 400;
/** Polling starts once this many requests have each come within `MAX_GAP_MS` of the one before. */
const MIN_STREAK = 4;
const MAX_GAP_MS = 2;

let streak = 0;
let lastAtMs = -Infinity;

/**
 * Call this for each removal of a name. While they come in quick succession, the event loop polls for a moment after
 * each instead of sleeping, because waking a processor can cost more than answering the request.
 */
export function expectAnotherRequest(): void {
  const nowMs = performance.now();
  streak = nowMs - lastAtMs < MAX_GAP_MS ? streak + 1 : 0;
  lastAtMs = nowMs;
  if (streak >= MIN_STREAK) native.pollFor(POLL_MICROSECONDS);
}

/** Returns for how long the event loop has worked so far. The time spent polling is left out. */
export function workedMs(): number {
  return Math.max(0, performance.eventLoopUtilization().active - native.polledMicroseconds() / 1000);
}
