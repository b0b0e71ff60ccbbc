// ANU and its rivals from the paper's section 7. Each is a placer, which assigns file sets to servers.

import TinyQueue from 'tinyqueue';
import { createMap, locate, probe, type AnuMap } from '../../../policy/anu/map.js';
import { tune, type ServerReport, type TuningState } from '../../../policy/anu/tuning.js';
import { at, required } from '../../../policy/assert.js';
import { addTo, sum } from '../../../policy/numbers.js';
import { PERIOD_SECONDS, type Workload } from './workload.js';

/** What a placer knows when a period starts. */
export interface PlacerInput {
  /** Each server's report and each file set's request count for the last period. It is absent in the first period. */
  past?: { reports: ServerReport[]; counts: Float64Array };
  /** Each file set's request count for the coming period. Only the prescient placer may use it. */
  future: Float64Array;
}

/**
 * Returns the index of each file set's server for the next period. A placer never changes an array that it returned.
 */
export type Placer = (input: PlacerInput) => readonly number[];

/** The map and the tuning that the metadata servers run. */
function anu({ names, speeds }: Workload): Placer {
  const fileSets = names.map((name) => ({ name, cachedProbes: new Array<number>() }));
  const ownersIn = (map: AnuMap): number[] =>
    fileSets.map(({ name, cachedProbes }) => {
      const server = locate(map, (index) => {
        cachedProbes[index] ??= probe(name, index);
        return cachedProbes[index];
      });
      return Number(server);
    });
  let map = createMap(speeds.map((_, server) => String(server)));
  let owners = ownersIn(map);
  let state: TuningState | undefined;
  return ({ past }) => {
    if (!past) return owners;
    const result = tune(map, new Map(past.reports.map((report, server) => [String(server), report])), state);
    map = result.map;
    state = result.state;
    if (result.changed) owners = ownersIn(map);
    return owners;
  };
}

function simpleRandomization({ names, speeds }: Workload): Placer {
  const owners = names.map((name) => probe(name, 0) % speeds.length);
  return () => owners;
}

function roundRobin({ names, speeds }: Workload): Placer {
  const owners = names.map((_, index) => index % speeds.length);
  return () => owners;
}

const SATURATED_UTILISATION = 0.999;
/** This makes a saturated server cost more than any other, and the least overloaded of them the cheapest. */
const SATURATED_COST = 1e12;

/**
 * The latency that one more request adds at an M/D/1 server. It is the derivative, by the arrival rate, of the mean
 * number of requests at the server, ρ + ρ²/2(1 − ρ).
 */
function marginalLatency(serviceSeconds: number, utilisation: number): number {
  if (utilisation >= SATURATED_UTILISATION) return SATURATED_COST * utilisation;
  return (serviceSeconds * (1 + (1 - utilisation) ** -2)) / 2;
}

/**
 * This placer knows the servers' speeds and the coming period's requests. It takes the busiest file set first, and puts
 * each where it adds the least latency. That is a harder rival than equal utilisation, which keeps the slowest server
 * busy.
 */
function prescient({ names, serviceSeconds }: Workload): Placer {
  return ({ future }) => {
    const servers = new TinyQueue<{ id: number; service: number; utilisation: number; cost: number }>(
      [],
      (a, b) => a.cost - b.cost,
    );
    // The order of these pushes decides ties between equal servers, and so is part of a seed's result.
    serviceSeconds.forEach((service, id) => servers.push({ id, service, utilisation: 0, cost: service }));
    const owners = names.map(() => 0);
    // Each file set's count and index are packed into one number, so that a fast native sort can order them.
    const keys = future.map((count, index) => count * names.length + index).sort();
    for (const key of keys.reverse()) {
      const fileSet = key % names.length;
      const requests = Math.floor(key / names.length);
      const server = required(servers.pop(), 'a server');
      owners[fileSet] = server.id;
      server.utilisation += (requests * server.service) / PERIOD_SECONDS;
      server.cost = marginalLatency(server.service, server.utilisation);
      servers.push(server);
    }
    return owners;
  };
}

const VIRTUAL_PER_SERVER = 5;
/** A server is overloaded above this multiple of its fair load. */
const REFINE_TOLERANCE = 1.05;

/**
 * This placer hashes file sets to virtual processors, and assigns those to servers, whose speeds it knows. As in the
 * RefineLB balancer, an overloaded server sheds the largest virtual processors that fit on another server.
 */
function virtualProcessors({ names, speeds }: Workload): Placer {
  const serverOf = Array.from({ length: speeds.length * VIRTUAL_PER_SERVER }, (_, index) => index % speeds.length);
  const virtualOf = names.map((name) => probe(name, 0) % serverOf.length);
  return ({ past }) => {
    const loads = new Float64Array(serverOf.length);
    past?.counts.forEach((count, fileSet) => addTo(loads, at(virtualOf, fileSet), count));
    const allowedPerSpeed = (REFINE_TOLERANCE * sum(loads)) / sum(speeds);
    const spareCapacity = speeds.map((speed) => speed * allowedPerSpeed);
    serverOf.forEach((server, virtual) => addTo(spareCapacity, server, -at(loads, virtual)));
    for (const [virtual, load] of [...loads.entries()].sort(([, a], [, b]) => b - a)) {
      const source = at(serverOf, virtual);
      if (load === 0 || at(spareCapacity, source) >= 0) continue;
      const mostSpare = Math.max(...spareCapacity);
      if (load > mostSpare) continue;
      const target = spareCapacity.indexOf(mostSpare);
      serverOf[virtual] = target;
      addTo(spareCapacity, target, -load);
      addTo(spareCapacity, source, load);
    }
    return virtualOf.map((virtual) => at(serverOf, virtual));
  };
}

export const PLACERS: Record<string, (workload: Workload) => Placer> = {
  anu,
  prescient,
  'virtual-processors': virtualProcessors,
  'simple-randomization': simpleRandomization,
  'round-robin': roundRobin,
};
