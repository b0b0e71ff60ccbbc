import { requestSeconds, type Cost, type Device } from '../costs.js';
import { MAX_STRIPES, wholeBlocks, type Stripe } from '../layout.js';
import { gcd, largest, sum } from '../numbers.js';
import { pairedStripes, type Share } from './copies.js';
import { tiersOf, withFreeSpace, type Cluster, type Tier } from './devices.js';
import { flowOf } from './queueing.js';
import { roundOf } from './round.js';
import { MAX_PLANNED_STRIPE_BYTES, neighbours, startingShapes, type Shape, type TierCost } from './shapes.js';
import { fits, withinSpace } from './space.js';
import { classesOf, CLIENT, endOf, trafficOf, type Traffic, type Workload } from './workload.js';

const MAX_TIERS = 12;
const MAX_CLASSES = 6;
/** A step must gain this much: less is within the model's error, and makes layouts odd for nothing. */
const MIN_STEP_GAIN = 1.005;
/** Where the network is the limit, layouts tie; this weight on the busiest device's work then spreads the load. */
const BALANCE_WEIGHT = 0.05;
/** Measured on eight writers: a round of 8 MiB was a fifth slower than one of 9. */
const IN_STEP_PENALTY = 1.1;
/** The effort of one prediction is about its stripes plus this, and the search is bounded in such units. */
const BASE_EFFORT = 150;
const FULL_EFFORT = 150_000;

interface Candidate {
  shape: Shape;
  stripes: Stripe[];
  score: number;
}

/** Streams that share a device interrupt each other, so only a lone one sees the sequential cost. */
function costOn({ costs }: Device, { op, access, processes }: Traffic): Cost {
  return costs[op][processes > 1 ? 'random' : access];
}

/**
 * The model takes streams to be spread over the round. But they mostly start a power of two apart, and so on one
 * device if the round is about such a length; and in a very long round they stay for long wherever they start.
 *
 * This is a preference of the search and no term of the model, because a workload does not say where its streams start.
 * The prediction holds for streams that are spread; the search gives up a little of it to be safe from those in step.
 */
function startInStep({ access, processes, depth, requestBytes }: Traffic, roundBytes: number): boolean {
  if (access !== 'sequential' || processes === 1 || depth > 1 || roundBytes <= 2 * requestBytes) return false;
  const exponent = Math.log2(roundBytes);
  return Math.abs(exponent - Math.round(exponent)) < 0.04 || roundBytes > 1.5 * processes * CLIENT.requestBytes;
}

function secondsOn(device: Device, traffic: Traffic): number {
  return traffic.count * requestSeconds(costOn(device, traffic), traffic.requestBytes);
}

function tiersFor(devices: readonly Device[], traffic: readonly Traffic[]): Tier[] {
  const speedOf = (device: Device): number => 1 / sum(traffic, (requests) => secondsOn(device, requests));
  for (let noise = 1.08; ; noise **= 1.3) {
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
function heaviest(workload: Workload, devices: readonly Device[]): Traffic[] {
  return trafficOf(classesOf(workload), endOf(workload))
    .map((traffic) => ({ traffic, seconds: sum(devices, (device) => secondsOn(device, traffic)) }))
    .sort((a, b) => b.seconds - a.seconds)
    .slice(0, MAX_CLASSES)
    .map(({ traffic }) => traffic);
}

/** Stripes for shares, or none if a second copy would have no place apart from the first. */
export function stripesOf(shares: readonly Share[], copies: number, usable: readonly Device[]): Stripe[] {
  if (copies === 1 || usable.length === 1) return shares.map(({ device, bytes }) => ({ server: device.id, bytes }));
  const oneHost = (devices: readonly Device[]): boolean => devices.every(({ host }) => host === devices[0]?.host);
  if (shares.length < 2 || (oneHost(shares.map(({ device }) => device)) && !oneHost(usable))) return [];
  return pairedStripes(
    shares,
    shares.reduce((unit, { bytes }) => gcd(unit, bytes), 0),
  );
}

/** Scores shapes for one workload, each once, until its effort is spent. */
class Judge {
  private readonly seen = new Set<string>();
  private readonly byId: Map<string, Device>;
  private readonly usable: Device[];

  constructor(
    private readonly workload: Workload,
    private readonly cluster: Cluster,
    private readonly tiers: readonly Tier[],
    private readonly traffic: readonly Traffic[],
    public effortLeft: number,
  ) {
    this.usable = tiers.flatMap(({ devices }) => devices);
    this.byId = new Map(this.usable.map((device) => [device.id, device]));
  }

  /** Those of `shapes` that are new and possible, best first. */
  rank(shapes: Iterable<Shape>): Candidate[] {
    const candidates: Candidate[] = [];
    for (const shape of shapes) {
      if (this.effortLeft <= 0) break;
      if (this.seen.has(shape.join()) || shape.some((bytes) => bytes < 0 || bytes > MAX_PLANNED_STRIPE_BYTES)) continue;
      this.seen.add(shape.join());
      const stripes = this.stripesFor(shape);
      this.effortLeft -= (BASE_EFFORT + stripes.length) * this.traffic.length + this.usable.length / 4;
      if (stripes.length > 0 && fits([{ start: 0, stripes }], this.workload, this.usable)) {
        candidates.push({ shape, stripes, score: this.score(stripes) });
      }
    }
    return candidates.sort((a, b) => a.score - b.score);
  }

  private stripesFor(shape: Shape): Stripe[] {
    const { copies } = this.cluster;
    const shares = this.tiers
      .flatMap(({ devices }, at) => (shape[at] ? devices.map((device) => ({ device, bytes: shape[at] ?? 0 })) : []))
      .slice(0, MAX_STRIPES / copies);
    return stripesOf(withinSpace(shares, this.workload.storedBytes * copies), copies, this.usable);
  }

  private score(stripes: readonly Stripe[]): number {
    const round = roundOf(stripes, this.byId, endOf(this.workload));
    // The last, partial round of a file loads the servers unevenly, which the model does not see.
    const unevenness = 1 + (0.25 * round.bytes) / endOf(this.workload);
    return sum(this.traffic, (traffic) => {
      const flow = flowOf(round, traffic, this.cluster.network, this.workload.nodes);
      const seconds = 1 / flow.requestsPerSecond + BALANCE_WEIGHT * largest(flow.demandSeconds);
      return traffic.count * seconds * unevenness * (startInStep(traffic, round.bytes) ? IN_STEP_PENALTY : 1);
    });
  }
}

/**
 * The best single round for a workload that hill climbing finds from several starting shapes, or undefined if none
 * fits the free space. `effort` is the part of a full search to spend.
 */
export function searchRound(workload: Workload, cluster: Cluster, effort = 1): Stripe[] | undefined {
  const usable = withFreeSpace(cluster.devices, cluster.copies);
  const traffic = heaviest(workload, usable);
  const [main] = traffic;
  if (!main) return undefined;
  const tiers = tiersFor(usable, traffic);
  const costs = tierCosts(tiers, main);
  const judge = new Judge(workload, cluster, tiers, traffic, FULL_EFFORT * effort);
  const wholeRequests = tiers.map(() => wholeBlocks(main.requestBytes));
  const shapes = traffic.slice(0, 2).flatMap((each) => [...startingShapes(tierCosts(tiers, each), each.requestBytes)]);
  let best: Candidate | undefined;
  for (let current of judge.rank([wholeRequests, ...shapes]).slice(0, 4)) {
    // This ends at the latest when the judge's effort is spent, since it then ranks nothing.
    for (;;) {
      const [next] = judge.rank(neighbours(current.shape, costs, main.requestBytes));
      if (!next || next.score * MIN_STEP_GAIN > current.score) break;
      current = next;
    }
    if (!best || current.score * MIN_STEP_GAIN < best.score) best = current;
  }
  return best?.stripes;
}
