// The cost model of He, Sun, Feng and Feng, "Performance-Aware Data Placement in Hybrid Parallel File Systems".
import { requestSeconds, type Cost } from '../costs.js';
import { BLOCK_BYTES } from '../layout.js';
import { floorTo } from '../numbers.js';

export interface PaperSystem {
  /** m */
  hddCount: number;
  /** n */
  ssdCount: number;
  /** p */
  processes: number;
  /** c */
  processesPerNode: number;
  /** r */
  requestBytes: number;
  /** α_h and 1/β_h */
  hdd: Cost;
  /** α_s and 1/β_s */
  ssd: Cost;
  /** 1/t */
  networkBytesPerSecond: number;
  /** e */
  connectSeconds: number;
}

export interface PaperCost {
  /** T_E */
  connectSeconds: number;
  /** T_X */
  transferSeconds: number;
  /** T_S + T_T */
  storageSeconds: number;
  /** T */
  totalSeconds: number;
}

export interface PaperSplit {
  /** h */
  hddStripe: number;
  /** s */
  ssdStripe: number;
  cost: PaperCost;
}

export interface PaperPlan extends PaperSplit {
  /** m·h + n·s. It differs from the request only if the request cannot be split into whole blocks. */
  roundBytes: number;
  /** The same round in equal parts, which need not be whole blocks. */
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
  const storageSeconds = p * Math.max(h && requestSeconds(system.hdd, h), s && requestSeconds(system.ssd, s));
  const totalSeconds = connectSeconds + transferSeconds + storageSeconds;
  return { connectSeconds, transferSeconds, storageSeconds, totalSeconds };
}

/** Every way to split `roundBytes` into stripes of whole blocks, by rising HDD stripe. */
export function* paperSplits(system: PaperSystem, roundBytes: number): Generator<PaperSplit> {
  const { hddCount: m, ssdCount: n } = system;
  for (let hddStripe = 0; m * hddStripe <= roundBytes; hddStripe += BLOCK_BYTES) {
    const rest = roundBytes - m * hddStripe;
    if (rest === 0 || (n > 0 && rest % (n * BLOCK_BYTES) === 0)) {
      const ssdStripe = rest && rest / n;
      yield { hddStripe, ssdStripe, cost: paperCost(system, hddStripe, ssdStripe) };
    }
    if (m === 0) return;
  }
}

/** The round nearest to the request that can be split; of two as near, the one that holds the whole request. */
function nearestRound(system: PaperSystem): number {
  const { requestBytes } = system;
  let below = floorTo(requestBytes, BLOCK_BYTES);
  let above = below + BLOCK_BYTES;
  // Every multiple of m or of n blocks can be split, so this ends within as many steps each way.
  for (;;) {
    const down = below > 0 && requestBytes - below < above - requestBytes;
    const round = down ? below : above;
    if (!paperSplits(system, round).next().done) return round;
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
  if (!best) throw new Error('unreachable: the nearest round has a split');
  const part = roundBytes / servers;
  const equal = { hddStripe: system.hddCount && part, ssdStripe: system.ssdCount && part };
  return { ...best, roundBytes, equal: { ...equal, cost: paperCost(system, part, part) } };
}
