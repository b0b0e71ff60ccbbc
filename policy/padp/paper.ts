// The cost model of He, Sun, Feng and Feng, "Performance-Aware Data Placement in Hybrid Parallel File Systems".
// The comments give the paper's symbols.

import { required } from '../assert.js';
import { requestSeconds, type Cost } from '../costs.js';
import { BLOCK_BYTES } from '../layout/layout.js';
import { floorTo } from '../numbers.js';

export interface PaperSystem {
  /** m: the number of HDD servers. */
  hddCount: number;
  /** n: the number of SSD servers. */
  ssdCount: number;
  /** p: the number of processes. */
  processes: number;
  /** c: the processes on each client node. */
  processesPerNode: number;
  /** r: the size of a request. */
  requestBytes: number;
  /** α_h and 1/β_h: the cost of an HDD. */
  hdd: Cost;
  /** α_s and 1/β_s: the cost of an SSD. */
  ssd: Cost;
  /** 1/t, where t is the network's time for each byte. */
  networkBytesPerSecond: number;
  /** e: the time to open one connection. */
  connectSeconds: number;
}

export interface PaperCost {
  /** T_E: the time to establish the connections. */
  connectSeconds: number;
  /** T_X: the time on the network. */
  transferSeconds: number;
  /** T_S + T_T: the devices' start-up and transfer times. */
  storageSeconds: number;
  /** T: the total of the three. */
  totalSeconds: number;
}

export interface PaperSplit {
  /** h: the stripe of each HDD, in bytes. */
  hddStripe: number;
  /** s: the stripe of each SSD, in bytes. */
  ssdStripe: number;
  cost: PaperCost;
}

export interface PaperPlan extends PaperSplit {
  /** m·h + n·s. It differs from the request only if the request cannot be split into whole blocks. */
  roundBytes: number;
  /** For comparison, the same round split into equal stripes, which need not be whole blocks. */
  equal: PaperSplit;
}

/** Equations 2 to 4, with r = m·h + n·s (equation 1). A server with no stripe is not contacted and pays no α. */
export function paperCost(system: PaperSystem, hddStripe: number, ssdStripe: number): PaperCost {
  const { processes: p, processesPerNode: c, hddCount: m, ssdCount: n } = system;
  const h = m > 0 ? hddStripe : 0;
  const s = n > 0 ? ssdStripe : 0;
  const contacted = (h > 0 ? m : 0) + (s > 0 ? n : 0);
  const connectSeconds = Math.max(c * contacted, p) * system.connectSeconds;
  const transferSeconds = Math.max(c * (m * h + n * s), p * Math.max(h, s)) / system.networkBytesPerSecond;
  const hddSeconds = h > 0 ? requestSeconds(system.hdd, h) : 0;
  const ssdSeconds = s > 0 ? requestSeconds(system.ssd, s) : 0;
  const storageSeconds = p * Math.max(hddSeconds, ssdSeconds);
  const totalSeconds = connectSeconds + transferSeconds + storageSeconds;
  return { connectSeconds, transferSeconds, storageSeconds, totalSeconds };
}

/** Every way to split `roundBytes` into stripes of whole blocks, by rising HDD stripe. */
export function* paperSplits(system: PaperSystem, roundBytes: number): Generator<PaperSplit> {
  const { hddCount: m, ssdCount: n } = system;
  for (let hddStripe = 0; m * hddStripe <= roundBytes; hddStripe += BLOCK_BYTES) {
    const rest = roundBytes - m * hddStripe;
    if (rest === 0 || (n > 0 && rest % (n * BLOCK_BYTES) === 0)) {
      const ssdStripe = rest === 0 ? 0 : rest / n;
      yield { hddStripe, ssdStripe, cost: paperCost(system, hddStripe, ssdStripe) };
    }
    if (m === 0) return;
  }
}

/**
 * Returns the round size that is nearest to the request and can be split.
 * Of two that are equally near, the larger wins.
 */
function nearestRound(system: PaperSystem): number {
  const { requestBytes } = system;
  let below = floorTo(requestBytes, BLOCK_BYTES);
  let above = below + BLOCK_BYTES;
  // Every multiple of m or of n blocks can be split, so this ends within as many steps each way.
  for (;;) {
    const down = below > 0 && requestBytes - below < above - requestBytes;
    const round = down ? below : above;
    const canBeSplit = !paperSplits(system, round).next().done;
    if (canBeSplit) return round;
    if (down) below -= BLOCK_BYTES;
    else above += BLOCK_BYTES;
  }
}

/**
 * The optimum of section 3.3. Equation 1 leaves one free variable, so walking its line is exact, and unlike the
 * paper's four linear programs it sees the α terms and the jumps at h = 0 and s = 0.
 */
export function paperPlan(system: PaperSystem): PaperPlan {
  const servers = system.hddCount + system.ssdCount;
  if (servers < 1) throw new RangeError('a plan needs at least one server');
  const roundBytes = nearestRound(system);
  let best: PaperSplit | undefined;
  for (const split of paperSplits(system, roundBytes)) {
    if (!best || split.cost.totalSeconds < best.cost.totalSeconds) best = split;
  }
  const equalBytes = roundBytes / servers;
  const equal = {
    hddStripe: system.hddCount > 0 ? equalBytes : 0,
    ssdStripe: system.ssdCount > 0 ? equalBytes : 0,
    cost: paperCost(system, equalBytes, equalBytes),
  };
  return { ...required(best, 'a split of the nearest round'), roundBytes, equal };
}
