import { randomInt } from 'node:crypto';
import { messageOf } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import type { Access, Cost, DeviceClass, Operation } from '../../../policy/costs.js';
import { fitCost, type Fit, type Sample } from '../../../policy/padp/fit.js';
import { dataCalls } from '../../../wire/calls/data.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { DataServer } from '../../../wire/model/view.js';
import { presentDataServers } from '../../../wire/model/view.js';
import type { Peer } from '../../../wire/peer.js';

export const QUICK_PROBE_SECONDS = 1.2;

const SIZES = [4 << 10, 64 << 10, 256 << 10, 1 << 20];
const SLOT_BYTES = 1 << 20;
const SCRATCH_BYTES = 1 << 30;
const MIN_SCRATCH_BYTES = 4 << 20;
const REQUESTS_PER_BATCH = 12;
const MIN_PASSES = 2;
const PASSES_PER_SECOND = 2;
const ECHOES = 15;

export type Measured = Fit & { samples: Sample[] };
type Measurements = Record<Operation, Record<Access, Measured>>;

export interface ProbeResult {
  servers: ({ id: string; class: DeviceClass; emulated: boolean } & Measurements)[];
  network: Measured;
  /** Servers that are down keep the costs that they had. */
  skipped: string[];
}

const measured = (samples: Sample[]): Measured => ({ ...fitCost(samples), samples });

function offsetsFor(access: Access, bytes: number, scratchBytes: number): number[] {
  const count = Math.min(REQUESTS_PER_BATCH, scratchBytes / bytes);
  const start = SLOT_BYTES * randomInt(Math.floor((scratchBytes - count * bytes) / SLOT_BYTES) + 1);
  const slot = (): number => SLOT_BYTES * randomInt(scratchBytes / SLOT_BYTES);
  return Array.from({ length: count }, (_, index) => (access === 'random' ? slot() : start + index * bytes));
}

/** Sizes take turns, so that a busy moment does not tilt the line. Only what was written is read, since a hole costs nothing. */
async function probeDevice(peer: Peer, seconds: number): Promise<Measurements> {
  const scratchBytes = await peer.call(dataCalls, 'probeFile', SCRATCH_BYTES);
  try {
    if (scratchBytes < MIN_SCRATCH_BYTES) throw new Error('it has no room for a scratch file');
    const samples = {
      read: { sequential: [] as Sample[], random: [] as Sample[] },
      write: { sequential: [] as Sample[], random: [] as Sample[] },
    };
    const passes = Math.max(MIN_PASSES, Math.round(seconds * PASSES_PER_SECOND));
    const maxSeconds = seconds / passes / (4 * SIZES.length);
    const batch = async (access: Access, bytes: number): Promise<void> => {
      let offsets = offsetsFor(access, bytes, scratchBytes);
      for (const op of ['write', 'read'] as const) {
        const times = await peer.call(dataCalls, 'probe', { write: op === 'write', bytes, offsets, maxSeconds });
        offsets = offsets.slice(0, times.length);
        // The first of a sequence has to seek.
        samples[op][access].push(
          ...times.slice(access === 'sequential' ? 1 : 0).map((time) => ({ bytes, seconds: time })),
        );
      }
    };
    for (let pass = 0; pass < passes; pass++) {
      for (const access of ['sequential', 'random'] as const) for (const bytes of SIZES) await batch(access, bytes);
    }
    const both = (op: Operation): Record<Access, Measured> => ({
      sequential: measured(samples[op].sequential),
      random: measured(samples[op].random),
    });
    return { read: both('read'), write: both('write') };
  } finally {
    await peer.call(dataCalls, 'probeFile', 0).catch(() => {});
  }
}

async function probeNetwork(peers: Peer[]): Promise<Measured> {
  const into = [Buffer.alloc(SLOT_BYTES)];
  const samples: Sample[] = [];
  for (let round = 0; round < ECHOES; round++) {
    for (const bytes of SIZES) {
      const startMs = performance.now();
      await peers[Math.floor((round * peers.length) / ECHOES)]?.call(dataCalls, 'echo', bytes, { into });
      samples.push({ bytes, seconds: (performance.now() - startMs) / 1000 });
    }
  }
  return measured(samples);
}

const plain = ({ alphaSeconds, bytesPerSecond }: Cost): Cost => ({ alphaSeconds, bytesPerSecond });

/** Measures the devices side by side, and stores their costs in the cluster. Servers that share a device share its figures. */
export async function probe(link: ClusterLink, seconds: number, only?: readonly string[]): Promise<ProbeResult> {
  const wanted = presentDataServers(link.view).filter(({ id }) => only?.includes(id) ?? true);
  const alive = wanted.filter((server) => server.alive);
  if (alive.length === 0) throw new Error('no data server is up; see "motley status"');
  const devices = new Map<string, Promise<Measurements>>();
  const measure = async ({
    id,
    class: kind,
    emulated,
    volume,
  }: DataServer): Promise<ProbeResult['servers'][number]> => {
    const key = emulated ? id : `/${volume}`;
    const device = devices.get(key) ?? probeDevice(link.dataPeer(id), seconds);
    devices.set(key, device);
    const costs = await device.catch((error: unknown) =>
      Promise.reject(new Error(`cannot probe ${id}: ${messageOf(error)}`)),
    );
    return { id, class: kind, emulated, ...costs };
  };
  const servers = await settleAll(alive.map(measure));
  const network = await probeNetwork(alive.slice(0, 3).map(({ id }) => link.dataPeer(id)));
  const both = (costs: Record<Access, Cost>): Record<Access, Cost> => ({
    sequential: plain(costs.sequential),
    random: plain(costs.random),
  });
  const costs = Object.fromEntries(
    servers.map(({ id, read, write }) => [id, { read: both(read), write: both(write) }]),
  );
  link.updateView(await link.callDelegate('setCosts', { costs, network: plain(network) }));
  return { servers, network, skipped: wanted.filter((server) => !server.alive).map(({ id }) => id) };
}
