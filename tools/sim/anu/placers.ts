// ANU and its rivals, from the paper's §7.
import { createMap, locate, probe, type AnuMap } from '../../../policy/anu/map.js';
import { tune, type ServerReport, type TuningState } from '../../../policy/anu/tuning.js';
import { Heap } from '../../../policy/dam/heap.js';
import { addTo, sum } from '../../../policy/numbers.js';
import { ROUND_SECONDS, type Workload } from './workload.js';

/** What is known when a round starts. */
export interface Knowledge {
  /** Each server's last round, and each file set's requests in it. Absent before the first round. */
  past?: { reports: ServerReport[]; counts: Float64Array };
  /** Each file set's requests in the round to come, for the prescient packer alone. */
  future: Float64Array;
}

/** Gives each file set's server for the next round. It does not change an array that it has returned. */
export type Placer = (knowledge: Knowledge) => readonly number[];

/** The map and the tuning that the metadata servers run. */
function anu({ names, speeds }: Workload): Placer {
  const probes = names.map((): number[] => []);
  const ownersIn = (map: AnuMap): number[] =>
    names.map((name, index) => {
      const known = probes[index] ?? [];
      return Number(locate(map, (round) => (known[round] ??= probe(name, round))));
    });
  let map = createMap(speeds.map((_, server) => String(server)));
  let owners = ownersIn(map);
  let state: TuningState | undefined;
  return ({ past }) => {
    if (!past) return owners;
    const result = tune(map, new Map(past.reports.map((report, server) => [String(server), report])), state);
    ({ map, state } = result);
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

/**
 * Knows the speeds and the coming round. Largest first, each file set goes where it adds the least latency by the
 * M/D/1 formula. That is a harder rival than equal utilisation, which keeps the slowest server busy.
 */
function prescient({ names, serviceSeconds }: Workload): Placer {
  return ({ future }) => {
    const servers = new Heap<{ id: number; service: number; busy: number; cost: number }>((a, b) => a.cost < b.cost);
    serviceSeconds.forEach((service, id) => servers.push({ id, service, busy: 0, cost: service }));
    const owners = names.map(() => 0);
    const keys = future.map((count, index) => count * names.length + index).sort();
    for (const key of keys.reverse()) {
      const server = servers.pop();
      if (!server) break;
      owners[key % names.length] = server.id;
      server.busy += (Math.floor(key / names.length) * server.service) / ROUND_SECONDS;
      // The derivative of the mean number in the queue, ρ + ρ²/2(1 − ρ), by the arrival rate.
      server.cost = server.busy < 0.999 ? (server.service * (1 + (1 - server.busy) ** -2)) / 2 : 1e12 * server.busy;
      servers.push(server);
    }
    return owners;
  };
}

const VIRTUAL_PER_SERVER = 5;
const REFINE_TOLERANCE = 1.05;

/** Knows the speeds. As in RefineLB, an overloaded server sheds the largest virtual processors that fit elsewhere. */
function virtualProcessors({ names, speeds }: Workload): Placer {
  const hosts = Array.from({ length: speeds.length * VIRTUAL_PER_SERVER }, (_, index) => index % speeds.length);
  const virtualOf = names.map((name) => probe(name, 0) % hosts.length);
  return ({ past }) => {
    const loads = new Float64Array(hosts.length);
    past?.counts.forEach((count, fileSet) => addTo(loads, virtualOf[fileSet] ?? 0, count));
    const allowedPerSpeed = (REFINE_TOLERANCE * sum(loads)) / sum(speeds);
    const room = speeds.map((speed) => speed * allowedPerSpeed);
    hosts.forEach((host, virtual) => addTo(room, host, -(loads[virtual] ?? 0)));
    for (const [virtual, load] of [...loads.entries()].sort(([, a], [, b]) => b - a)) {
      const host = hosts[virtual] ?? 0;
      if (load === 0 || (room[host] ?? 0) >= 0) continue;
      const most = Math.max(...room);
      if (load > most) continue;
      const target = (hosts[virtual] = room.indexOf(most));
      addTo(room, target, -load);
      addTo(room, host, load);
    }
    return virtualOf.map((virtual) => hosts[virtual] ?? 0);
  };
}

export const PLACERS: Record<string, (workload: Workload) => Placer> = {
  anu,
  prescient,
  'virtual-processors': virtualProcessors,
  'simple-randomization': simpleRandomization,
  'round-robin': roundRobin,
};
