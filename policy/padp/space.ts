// The space that a layout needs on each server, and whether the servers have it.

import type { Device } from '../costs.js';
import { BLOCK_BYTES, roundBytes, type Region } from '../layout/layout.js';
import { addToKey, floorTo, sum } from '../numbers.js';
import type { Share } from './copies.js';
import { endOf, type Workload } from './workload.js';

/** A plan fills only this fraction of a device's free space, because a file's last round is partial and so uneven. */
const USABLE_FRACTION = 0.98;

/**
 * The space that a workload's files take on each server, counting first and second copies. Unused servers are absent.
 */
export function spaceNeeded(layout: readonly Region[], workload: Workload): Map<string, number> {
  const fileBytes = endOf(workload);
  const files = fileBytes === 0 ? 0 : workload.storedBytes / fileBytes;
  const needed = new Map<string, number>();
  for (const [index, region] of layout.entries()) {
    const length = Math.max(0, Math.min(fileBytes, layout[index + 1]?.start ?? Infinity) - region.start);
    const round = roundBytes(region);
    let rest = length % round;
    for (const { server, mirror, bytes } of region.stripes) {
      const stored = files * (Math.floor(length / round) * bytes + Math.min(rest, bytes));
      rest = Math.max(0, rest - bytes);
      addToKey(needed, server, stored);
      if (mirror !== undefined) addToKey(needed, mirror, stored);
    }
  }
  return needed;
}

export function fits(layout: readonly Region[], workload: Workload, devices: readonly Device[]): boolean {
  if (workload.storedBytes === 0) return true;
  const needed = spaceNeeded(layout, workload);
  return devices.every(({ id, freeBytes }) => (needed.get(id) ?? 0) <= freeBytes);
}

/** The devices as they will be once the workload is stored. */
export function afterStoring(layout: readonly Region[], workload: Workload, devices: readonly Device[]): Device[] {
  const needed = spaceNeeded(layout, workload);
  return devices.map((device) => ({
    ...device,
    freeBytes: Math.max(0, device.freeBytes - (needed.get(device.id) ?? 0)),
  }));
}

/** Shrinks the shares of devices that would overflow. The others keep theirs, and so take more of the file. */
export function withinSpace(shares: readonly Share[], storedBytes: number): readonly Share[] {
  /** The largest fraction of the stored bytes that a device can take. */
  const limit = ({ device }: Share): number => (USABLE_FRACTION * device.freeBytes) / storedBytes;
  if (storedBytes === 0 || sum(shares, limit) <= 1) return shares;
  // The tightest devices are capped first. These two are the shares, and the fraction of the file, left to the others.
  let uncappedBytes = sum(shares, ({ bytes }) => bytes);
  let uncappedFraction = 1;
  for (const share of shares.toSorted((a, b) => limit(a) / a.bytes - limit(b) / b.bytes)) {
    if (share.bytes <= (limit(share) * uncappedBytes) / uncappedFraction) break;
    uncappedBytes -= share.bytes;
    uncappedFraction -= limit(share);
  }
  const allowed = (share: Share): number => floorTo((limit(share) * uncappedBytes) / uncappedFraction, BLOCK_BYTES);
  return shares
    .map((share) => ({ ...share, bytes: Math.min(share.bytes, allowed(share)) }))
    .filter(({ bytes }) => bytes > 0);
}
