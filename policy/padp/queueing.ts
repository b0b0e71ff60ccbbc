// The queueing model behind predictions. It is a closed fork-join network: a fixed number of requests are in flight,
// each is split into one piece for each device that it touches and waits for all of them, and a device (a "station")
// serves one piece at a time. Waits are computed by the summation method for closed networks.

import { at } from '../assert.js';
import { requestSeconds, type Cost, type Device } from '../costs.js';
import { clamp, largest, mean, sum } from '../numbers.js';
import { piecesOf, startStep, touchChance, type Extent, type Round } from './round.js';
import { CLIENT, type Traffic } from './workload.js';

/** The model samples the offsets at which a request can start within a round. These bound the effort of that. */
const MIN_SAMPLES = 4;
const MAX_SAMPLES = 96;
const MAX_SAMPLED_PIECES = 1024;
/** The bisection for the request rate stops at this relative error. */
const RATE_TOLERANCE = 0.0005;
const GOLDEN_RATIO = (Math.sqrt(5) - 1) / 2;
/**
 * Streams visit the servers in turn, so they collide less than random requests. The value is fitted to a simulation.
 */
const STREAM_IRREGULARITY = 0.35;
/**
 * By how much the longest of several waits exceeds their mean, for each factor e in their number. It is also fitted.
 */
const JOIN_PENALTY = 0.35;

interface Station {
  cost: Cost;
  /** The mean number of pieces that the station gets for each request of the workload. */
  visits: number;
  /** The mean seconds of work that the station does for each request of the workload. */
  demandSeconds: number;
  /** (c_a² + c_s²) / 2, which is zero if every request brings the same work. */
  variability: number;
  /** The wait behind the process's own earlier requests to the same stripe. */
  ownWaitSeconds: number;
  /** The wait behind other processes, at the request rate that the bisection tried last. */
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

/** Blends the sequential and the random cost, by how often a piece follows another of the same stream and object. */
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
      const load = at(loads, extent.station);
      const before = at(chances, extent.station);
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
    // A stream keeps several requests in flight, and those that fall in one long stripe queue behind each other.
    const runLength = access === 'random' ? 1 : clamp(longest / requestBytes, 1, depth);
    const variability = (irregularity * runLength * (1 - visits / Math.max(1, objects))) / 2;
    const ownWaitSeconds = visits === 0 ? 0 : ((runLength - 1) * demandSeconds) / visits;
    return { cost, visits, demandSeconds, variability, ownWaitSeconds, waitSeconds: 0 };
  });
}

/**
 * Returns a request for every possible start within the round if those are few, and otherwise an evenly spread choice.
 */
function samplesOf(round: Round, copies: Extent[][], traffic: Traffic, step: number, stations: Station[]): Sample[] {
  const starts = round.bytes / step;
  const affordable = Math.ceil(MAX_SAMPLED_PIECES / sum(stations, ({ visits }) => visits));
  const count = Math.min(starts, MAX_SAMPLES, Math.max(MIN_SAMPLES, affordable));
  return Array.from({ length: count }, (_, index) => {
    // The golden ratio jitters the starts, so that they do not fall in step with the stripes.
    const start = count === starts ? index : Math.floor(((index + ((index * GOLDEN_RATIO) % 1)) * starts) / count);
    const sample: Sample = [];
    for (const extents of copies) {
      for (const [stationIndex, bytes] of piecesOf(round, extents, start * step, traffic.requestBytes)) {
        const station = at(stations, stationIndex);
        // If the station also has a piece of the first copy, this piece is served after it.
        const otherCopy = extents === copies[0] ? undefined : sample.findLast((piece) => piece.station === station);
        sample.push({ station, seconds: requestSeconds(station.cost, bytes) + (otherCopy?.seconds ?? 0) });
      }
    }
    return sample;
  });
}

/** The wait of an open queue, corrected so that a saturated station holds no more than the `inFlight` requests. */
function waitAt({ visits, demandSeconds, variability }: Station, rate: number, inFlight: number): number {
  if (inFlight <= 1 || variability <= 0) return 0;
  const utilisation = rate * demandSeconds;
  const queued = (variability * utilisation) / (1 - utilisation * (1 - variability / (inFlight - 1)));
  return (queued * demandSeconds) / visits;
}

/** The time from sending a request's pieces until the last of them is done. */
function joinSeconds(sample: Sample): number {
  let longest = 0;
  let longestWait = 0;
  let waits = 0;
  for (const { station, seconds } of sample) {
    longest = Math.max(longest, seconds + station.ownWaitSeconds + station.waitSeconds);
    longestWait = Math.max(longestWait, station.waitSeconds);
    waits += station.waitSeconds;
  }
  if (longestWait === 0) return longest;
  return longest + JOIN_PENALTY * longestWait * Math.log(waits / longestWait);
}

/** Finds the request rate at which Little's law holds: requests in flight = rate × response time. */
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
  function inFlightAt(rate: number): number {
    for (const station of sampled) station.waitSeconds = waitAt(station, rate, inFlight);
    const joins = samples.map(joinSeconds);
    const deviceSeconds = Math.max(mean(joins), inOrder * largest(joins));
    return rate * (network.alphaSeconds - messageSeconds + linkSeconds + deviceSeconds);
  }

  const demandSeconds = stations.map((station) => station.demandSeconds);
  // No rate exceeds that of the busiest resource. Waits are finite even there, so `low` is above 0 and bisection ends.
  let high = 1 / Math.max(networkSeconds, largest(demandSeconds));
  let low = high * Math.min(1, inFlight / inFlightAt(high));
  while (high > low * (1 + RATE_TOLERANCE)) {
    const middle = Math.sqrt(low * high);
    if (inFlightAt(middle) > inFlight) high = middle;
    else low = middle;
  }
  return { requestsPerSecond: low, demandSeconds, networkSeconds };
}
