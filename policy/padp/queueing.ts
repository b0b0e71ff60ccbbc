// A closed fork-join network: a fixed number of requests are in flight, each waits for all the devices that it touches,
// and a device serves one piece at a time. Waits come from the summation method.
import { requestSeconds, type Cost, type Device } from '../costs.js';
import { clamp, largest, mean, sum } from '../numbers.js';
import { piecesOf, startStep, touchChance, type Extent, type Round } from './round.js';
import { CLIENT, type Traffic } from './workload.js';

const MAX_SAMPLES = 96;
const MAX_SAMPLED_PIECES = 1024;
const RATE_TOLERANCE = 0.0005;
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;
/** Streams go round the servers in turn, so they collide less than random requests. Set against a simulation. */
const STREAM_IRREGULARITY = 0.35;
/** How much the longest of several waits exceeds their mean, for each factor e in their number. Likewise. */
const JOIN_PENALTY = 0.35;

interface Station {
  cost: Cost;
  /** Pieces, and seconds of work, for each request of the workload. */
  visits: number;
  demandSeconds: number;
  /** (c_a² + c_s²) / 2: zero if every request brings the same work. */
  variability: number;
  /** The wait behind the process's own earlier requests to the same stripe. */
  ownWaitSeconds: number;
  /** The wait behind others, at the rate last tried. */
  waitSeconds: number;
}

/** One request: the service time of its piece at each station that it touches. */
type Sample = { station: Station; seconds: number }[];

export interface Flow {
  requestsPerSecond: number;
  /** Seconds of work for each request, by the device's index in the round. */
  demandSeconds: number[];
  networkSeconds: number;
}

/** α is the sequential one as often as a piece follows another of the same stream and object. */
function costFor({ costs }: Device, traffic: Traffic, objects: number): Cost {
  const { sequential, random } = costs[traffic.op];
  if (traffic.access === 'random') return random;
  const streams = traffic.processes * objects;
  const continues = traffic.depth > 1 ? 1 / streams : 1 / streams ** 2;
  return {
    alphaSeconds: continues * sequential.alphaSeconds + (1 - continues) * random.alphaSeconds,
    bytesPerSecond: 1 / (continues / sequential.bytesPerSecond + (1 - continues) / random.bytesPerSecond),
  };
}

function stationsOf(round: Round, copies: Extent[][], traffic: Traffic, step: number): Station[] {
  const { requestBytes, processes, depth, access } = traffic;
  const loads = round.devices.map((device) => ({ device, objects: 0, visits: 0, bytes: 0, longest: 0 }));
  for (const extents of copies) {
    const chances = new Float64Array(loads.length);
    for (const extent of extents) {
      const load = loads[extent.station];
      if (!load) continue;
      const before = chances[extent.station] ?? 0;
      const after = Math.min(1, before + touchChance(round, extent, requestBytes, step));
      chances[extent.station] = after;
      if (before === 0) load.objects++;
      load.visits += after - before;
      load.bytes += ((extent.end - extent.start) / round.bytes) * requestBytes;
      load.longest = Math.max(load.longest, extent.end - extent.start);
    }
  }
  const irregularity = access === 'random' ? 1 : STREAM_IRREGULARITY * (1 - 1 / processes);
  return loads.map(({ device, objects, visits, bytes, longest }) => {
    const cost = costFor(device, traffic, Math.max(1, objects));
    const demandSeconds = visits * cost.alphaSeconds + bytes / cost.bytesPerSecond;
    const run = access === 'random' ? 1 : clamp(longest / requestBytes, 1, depth);
    const variability = (irregularity * run * (1 - visits / Math.max(1, objects))) / 2;
    const ownWaitSeconds = visits && ((run - 1) * demandSeconds) / visits;
    return { cost, visits, demandSeconds, variability, ownWaitSeconds, waitSeconds: 0 };
  });
}

/** Every possible start if they are few, and else an evenly spread choice. */
function samplesOf(round: Round, copies: Extent[][], traffic: Traffic, step: number, stations: Station[]): Sample[] {
  const starts = round.bytes / step;
  const affordable = Math.ceil(MAX_SAMPLED_PIECES / sum(stations, ({ visits }) => visits));
  const count = Math.min(starts, MAX_SAMPLES, Math.max(4, affordable));
  return Array.from({ length: count }, (_, index) => {
    const start = count === starts ? index : Math.floor(((index + ((index * GOLDEN_RATIO) % 1)) * starts) / count);
    const sample: Sample = [];
    for (const extents of copies) {
      for (const [at, bytes] of piecesOf(round, extents, start * step, traffic.requestBytes)) {
        const station = stations[at];
        if (!station) continue;
        const otherCopy = extents === copies[0] ? undefined : sample.findLast((piece) => piece.station === station);
        sample.push({ station, seconds: requestSeconds(station.cost, bytes) + (otherCopy?.seconds ?? 0) });
      }
    }
    return sample;
  });
}

/** Like the wait in an open queue, but bent so that a saturated station holds just the `inFlight` requests there are. */
function waitAt({ visits, demandSeconds, variability }: Station, rate: number, inFlight: number): number {
  if (inFlight <= 1 || variability <= 0) return 0;
  const utilisation = rate * demandSeconds;
  const queued = (variability * utilisation) / (1 - utilisation * (1 - variability / (inFlight - 1)));
  return (queued * demandSeconds) / visits;
}

/** From the fork to the join. */
function joinSeconds(sample: Sample): number {
  let longest = 0;
  let longestWait = 0;
  let waits = 0;
  for (const { station, seconds } of sample) {
    longest = Math.max(longest, seconds + station.ownWaitSeconds + station.waitSeconds);
    longestWait = Math.max(longestWait, station.waitSeconds);
    waits += station.waitSeconds;
  }
  return longest + (longestWait && JOIN_PENALTY * longestWait * Math.log(waits / longestWait));
}

/** The rate at which Little's law holds: in flight = rate × response time. */
export function flowOf(round: Round, traffic: Traffic, network: Cost, nodes: number): Flow {
  const { op, requestBytes, processes, depth } = traffic;
  const copies = op === 'write' ? [round.firstCopies, round.secondCopies] : [round.firstCopies];
  const step = startStep(round, requestBytes, traffic.aligned);
  const stations = stationsOf(round, copies, traffic, step);
  const samples = samplesOf(round, copies, traffic, step, stations);
  const sampled = [...new Set(samples.flatMap((sample) => sample.map(({ station }) => station)))];

  const sentBytes = (sum(copies.flat(), ({ start, end }) => end - start) / round.bytes) * requestBytes;
  const messageSeconds = Math.min(CLIENT.messageSeconds, network.alphaSeconds);
  const linkSeconds = sentBytes / network.bytesPerSecond + sum(stations, ({ visits }) => visits) * messageSeconds;
  const longestExtent = largest(round.firstCopies, ({ start, end }) => end - start);
  const serverLinkSeconds = ((longestExtent / round.bytes) * requestBytes) / network.bytesPerSecond;
  const networkSeconds = Math.max(linkSeconds / Math.min(nodes, processes), serverLinkSeconds);
  // Read-ahead hands data over in order, so its window waits for the slowest request in it.
  const inOrder = op === 'read' && depth > 1 ? Math.min(1, (depth * requestBytes) / round.bytes) : 0;

  const inFlight = processes * depth;
  function population(rate: number): number {
    for (const station of sampled) station.waitSeconds = waitAt(station, rate, inFlight);
    const joins = samples.map(joinSeconds);
    const devices = Math.max(mean(joins), inOrder * largest(joins));
    return rate * (network.alphaSeconds - messageSeconds + linkSeconds + devices);
  }

  const demandSeconds = stations.map((station) => station.demandSeconds);
  // No rate exceeds that of the busiest resource. Waits are finite even there, so `low` is above 0 and bisection ends.
  let high = 1 / Math.max(networkSeconds, largest(demandSeconds));
  let low = high * Math.min(1, inFlight / population(high));
  while (high > low * (1 + RATE_TOLERANCE)) {
    const middle = Math.sqrt(low * high);
    if (population(middle) > inFlight) high = middle;
    else low = middle;
  }
  return { requestsPerSecond: low, demandSeconds, networkSeconds };
}
