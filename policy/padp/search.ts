// Searches for the best round of stripes for a workload, by hill climbing over the shapes of shapes.ts.

import { at } from '../assert.js';
import { requestSeconds, type Cost, type Device } from '../costs.js';
import { MAX_STRIPES, wholeBlocks, type Stripe } from '../layout/layout.js';
import { gcd, largest, sum } from '../numbers.js';
import { pairedStripes, type Share } from './copies.js';
import { tiersOf, withFreeSpace, type Cluster, type Tier } from './devices.js';
import { flowOf } from './queueing.js';
import { roundOf } from './round.js';
import { MAX_PLANNED_STRIPE_BYTES, neighbours, startingShapes, type Shape, type TierCost } from './shapes.js';
import { fits, withinSpace } from './space.js';
import { classesOf, CLIENT, endOf, trafficOf, type Traffic, type Workload } from './workload.js';

const MAX_TIERS = 12;
/**
 * Devices within this factor in speed form a tier. The factor is raised to the power below until there are few tiers.
 */
const FIRST_TIER_NOISE = 1.08;
const TIER_NOISE_EXPONENT = 1.3;
/** Only this many of the heaviest request classes are scored, and only the first few suggest starting shapes. */
const MAX_CLASSES = 6;
const STARTING_CLASSES = 2;
/** The search climbs from this many of the best starting shapes. */
const CLIMBS = 4;
/** A step must gain this factor. A smaller gain is within the model's error, and would make layouts odd for nothing. */
const MIN_STEP_GAIN = 1.005;
/** Where the network is the limit, layouts tie. This weight on the busiest device's work then spreads the load. */
const BALANCE_WEIGHT = 0.05;
/**
 * The last, partial round of a file loads the servers unevenly, which the model does not see.
 * This weight charges for it.
 */
const PARTIAL_ROUND_WEIGHT = 0.25;
/** See `mayRunInStep`. With eight writers, a round of 8 MiB was measured to be a fifth slower than one of 9 MiB. */
const IN_STEP_PENALTY = 1.1;
/** A round counts as a power of two if its binary logarithm is this close to a whole number. */
const POWER_OF_TWO_TOLERANCE = 0.04;
/** A round counts as very long if it holds more than this many client requests for each process. */
const LONG_ROUND_REQUESTS = 1.5;
/** One prediction costs this much effort, plus one unit for each stripe. A whole search may spend `FULL_EFFORT`. */
const BASE_EFFORT = 150;
const FULL_EFFORT = 150_000;
/** Building a candidate's stripes and checking that they fit costs this much effort for each device. */
const DEVICE_EFFORT = 0.25;

interface Candidate {
  shape: Shape;
  stripes: Stripe[];
  /** The predicted time with penalties. Lower is better. */
  score: number;
}

/** Streams that share a device interrupt each other, so only a single stream sees the sequential cost. */
function costOn({ costs }: Device, { op, access, processes }: Traffic): Cost {
  return costs[op][processes > 1 ? 'random' : access];
}

/**
 * Whether the streams risk using the same device at the same time. The model assumes that streams are spread over the
 * round. In practice they mostly start a power of two apart, and so all start on one device if the round's length is
 * close to a power of two. In a very long round, they also stay for a long time on the devices where they start.
 *
 * This is a preference of the search and not a term of the model, because a workload does not say where its streams
 * start. The prediction holds for streams that are spread. The search sacrifices a little of that speed to be safe.
 */
function mayRunInStep({ access, processes, depth, requestBytes }: Traffic, roundBytes: number): boolean {
  if (access !== 'sequential' || processes === 1 || depth > 1 || roundBytes <= 2 * requestBytes) return false;
  const exponent = Math.log2(roundBytes);
  const nearPowerOfTwo = Math.abs(exponent - Math.round(exponent)) < POWER_OF_TWO_TOLERANCE;
  return nearPowerOfTwo || roundBytes > LONG_ROUND_REQUESTS * processes * CLIENT.requestBytes;
}

function secondsOn(device: Device, traffic: Traffic): number {
  return traffic.count * requestSeconds(costOn(device, traffic), traffic.requestBytes);
}

function tiersFor(devices: readonly Device[], traffic: readonly Traffic[]): Tier[] {
  const speedOf = (device: Device): number => 1 / sum(traffic, (requests) => secondsOn(device, requests));
  for (let noise = FIRST_TIER_NOISE; ; noise **= TIER_NOISE_EXPONENT) {
    const tiers = tiersOf(devices, speedOf, noise);
    if (tiers.length <= MAX_TIERS) return tiers;
  }
}

function tierCosts(tiers: readonly Tier[], traffic: Traffic): TierCost[] {
  return tiers.map(({ devices }) => ({
    servers: devices.length,
    alphaSeconds: sum(devices, (device) => costOn(device, traffic).alphaSeconds) / devices.length,
    bytesPerSecond: sum(devices, (device) => costOn(device, traffic).bytesPerSecond) / devices.length,
  }));
}

/** The classes that take the most device time. */
function heaviestTraffic(workload: Workload, devices: readonly Device[]): Traffic[] {
  return trafficOf(classesOf(workload), endOf(workload))
    .map((traffic) => ({ traffic, seconds: sum(devices, (device) => secondsOn(device, traffic)) }))
    .sort((a, b) => b.seconds - a.seconds)
    .slice(0, MAX_CLASSES)
    .map(({ traffic }) => traffic);
}

/**
 * Turns shares into stripes. Returns no stripes if the shares leave no place for a second copy apart from the first.
 */
export function stripesOf(shares: readonly Share[], copies: number, usable: readonly Device[]): Stripe[] {
  if (copies === 1 || usable.length === 1) return shares.map(({ device, bytes }) => ({ server: device.id, bytes }));
  const onOneHost = (devices: readonly Device[]): boolean => devices.every(({ host }) => host === at(devices, 0).host);
  if (shares.length < 2 || (onOneHost(shares.map(({ device }) => device)) && !onOneHost(usable))) return [];
  const unitBytes = shares.reduce((unit, { bytes }) => gcd(unit, bytes), 0);
  return pairedStripes(shares, unitBytes);
}

/** Scores shapes for one workload, each once, until its effort is spent. */
class ShapeScorer {
  private readonly seen = new Set<string>();
  private readonly byId: Map<string, Device>;
  private readonly usable: Device[];

  constructor(
    private readonly workload: Workload,
    private readonly cluster: Cluster,
    private readonly tiers: readonly Tier[],
    private readonly traffic: readonly Traffic[],
    private effortLeft: number,
  ) {
    this.usable = tiers.flatMap(({ devices }) => devices);
    this.byId = new Map(this.usable.map((device) => [device.id, device]));
  }

  /** Scores the shapes that are valid, fit the free space and have not been scored before. The best comes first. */
  rank(shapes: Iterable<Shape>): Candidate[] {
    const candidates: Candidate[] = [];
    for (const shape of shapes) {
      if (this.effortLeft <= 0) break;
      if (this.seen.has(shape.join()) || shape.some((bytes) => bytes < 0 || bytes > MAX_PLANNED_STRIPE_BYTES)) continue;
      this.seen.add(shape.join());
      const stripes = this.stripesFor(shape);
      this.effortLeft -= (BASE_EFFORT + stripes.length) * this.traffic.length + DEVICE_EFFORT * this.usable.length;
      if (stripes.length > 0 && fits([{ start: 0, stripes }], this.workload, this.usable)) {
        candidates.push({ shape, stripes, score: this.score(stripes) });
      }
    }
    return candidates.sort((a, b) => a.score - b.score);
  }

  private stripesFor(shape: Shape): Stripe[] {
    const { copies } = this.cluster;
    const shares = this.tiers
      .flatMap(({ devices }, tier) => {
        const bytes = at(shape, tier);
        return bytes > 0 ? devices.map((device) => ({ device, bytes })) : [];
      })
      .slice(0, MAX_STRIPES / copies);
    return stripesOf(withinSpace(shares, this.workload.storedBytes * copies), copies, this.usable);
  }

  private score(stripes: readonly Stripe[]): number {
    const round = roundOf(stripes, this.byId, endOf(this.workload));
    const unevenness = 1 + (PARTIAL_ROUND_WEIGHT * round.bytes) / endOf(this.workload);
    return sum(this.traffic, (traffic) => {
      const flow = flowOf(round, traffic, this.cluster.network, this.workload.nodes);
      const seconds = 1 / flow.requestsPerSecond + BALANCE_WEIGHT * largest(flow.demandSeconds);
      return traffic.count * seconds * unevenness * (mayRunInStep(traffic, round.bytes) ? IN_STEP_PENALTY : 1);
    });
  }
}

/**
 * Returns the best single round that hill climbing finds from several starting shapes, or undefined if none fits the
 * free space. `effort` is the fraction of a full search to spend.
 */
export function searchRound(workload: Workload, cluster: Cluster, effort = 1): Stripe[] | undefined {
  const usable = withFreeSpace(cluster.devices, cluster.copies);
  const traffic = heaviestTraffic(workload, usable);
  const [main] = traffic;
  if (!main) return undefined;
  const tiers = tiersFor(usable, traffic);
  const costs = tierCosts(tiers, main);
  const scorer = new ShapeScorer(workload, cluster, tiers, traffic, FULL_EFFORT * effort);
  const wholeRequests = tiers.map(() => wholeBlocks(main.requestBytes));
  const shapes = traffic
    .slice(0, STARTING_CLASSES)
    .flatMap((each) => [...startingShapes(tierCosts(tiers, each), each.requestBytes)]);
  let best: Candidate | undefined;
  for (let current of scorer.rank([wholeRequests, ...shapes]).slice(0, CLIMBS)) {
    // This loop ends at the latest when the scorer's effort is spent, because it then ranks nothing.
    for (;;) {
      const [next] = scorer.rank(neighbours(current.shape, costs, main.requestBytes));
      if (!next || next.score * MIN_STEP_GAIN > current.score) break;
      current = next;
    }
    if (!best || current.score * MIN_STEP_GAIN < best.score) best = current;
  }
  return best?.stripes;
}
