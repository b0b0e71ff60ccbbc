import { z } from 'zod';
import { natural } from './basics.js';
import type { DataServer } from './view.js';

/** See policy/disk-history.ts. */
export const diskStamp = z.object({ disk: z.string(), counter: natural, confirmed: natural, epoch: natural });
export const diskState = z.union([diskStamp, z.enum(['blank', 'unnumbered', 'damaged'])]);

const REFUSALS = {
  blank: 'is blank, or is not mounted',
  damaged: 'has a stamp, motley.json, that is damaged or missing',
  outdated: 'is an outdated copy',
  superseded: 'is not the one that the cluster last used',
};

/** Says why a disk is not served, and what to do about it. */
export function explainRefusal(
  id: string,
  refusal: NonNullable<DataServer['refusal']>,
): { what: string; remedy: string } {
  return {
    what: `the disk of ${id} ${REFUSALS[refusal]}, so it is not served`,
    remedy: `mount the right disk and start the server again, or if that is gone, run "motley server replace ${id}"`,
  };
}

/** A backup is named by its time, so that names sort by age. */
export const backupId = z.string().regex(/^\d{8}T\d{6}\.\d{3}Z$/);

export function backupIdAt(timeMs: number): string {
  return new Date(timeMs).toISOString().replace(/[-:]/g, '');
}

/** Puts back the separators that `backupIdAt` has removed, and parses the result. */
export function backupTimeMs(id: string): number {
  return Date.parse(id.replace(/^(....)(..)(..T..)(..)/, '$1-$2-$3:$4:'));
}

/** A segment of the journal is named by the time at which it was begun, and by a random number. */
export const journalSegment = z.string().regex(/^\d{13}-\d{1,16}$/);
export const MAX_SEGMENT_BYTES = 4 << 20;

export function segmentTimeMs(segment: string): number {
  return parseInt(segment, 10);
}
