import { randomInt } from 'node:crypto';
import { messageOf } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import { at } from '../../../policy/assert.js';
import type { Access, Cost, DeviceClass, Operation } from '../../../policy/costs.js';
import { fitCost, type Fit, type Sample } from '../../../policy/padp/fit.js';
import { dataCalls } from '../../../wire/calls/data.js';
import type { ClusterLink } from '../../../wire/cluster-link.js';
import type { DataServer } from '../../../wire/model/view.js';
import { presentDataServers } from '../../../wire/model/view.js';
import type { Peer } from '../../../wire/peer.js';

/** The length of the probe that runs automatically when a data server is new. */
export const QUICK_PROBE_SECONDS = 1.2;

const REQUEST_SIZES = [4 << 10, 64 << 10, 256 << 10, 1 << 20];
/** Random requests and sequential runs start at multiples of this. It is also the largest request size. */
const ALIGNMENT_BYTES = 1 << 20;
const SCRATCH_BYTES = 1 << 30;
const MIN_SCRATCH_BYTES = 4 << 20;
const REQUESTS_PER_BATCH = 12;
/** A pass writes and reads each request size, both sequentially and at random. */
const BATCHES_PER_PASS = 2 * 2 * REQUEST_SIZES.length;
const MIN_PASSES = 2;
const PASSES_PER_SECOND = 2;
const ECHOES_PER_SIZE = 15;
const MAX_ECHO_SERVERS = 3;

/** A fitted cost, with the timed requests that it was fitted to. */
export type Measurement = Fit & { samples: Sample[] };
type DeviceMeasurements = Record<Operation, Record<Access, Measurement>>;
export type ProbedServer = { id: string; class: DeviceClass; emulated: boolean } & DeviceMeasurements;

export interface ProbeResult {
  servers: ProbedServer[];
  network: Measurement;
  /** The servers that were down. They keep their previous costs. */
  skipped: string[];
}

const fitSamples = (samples: Sample[]): Measurement => ({ ...fitCost(samples), samples });

function chooseOffsets(access: Access, bytes: number, scratchBytes: number): number[] {
  const count = Math.min(REQUESTS_PER_BATCH, scratchBytes / bytes);
  const start = ALIGNMENT_BYTES * randomInt(Math.floor((scratchBytes - count * bytes) / ALIGNMENT_BYTES) + 1);
  const randomOffset = (): number => ALIGNMENT_BYTES * randomInt(scratchBytes / ALIGNMENT_BYTES);
  return Array.from({ length: count }, (_, index) => (access === 'random' ? randomOffset() : start + index * bytes));
}

/**
 * Has a data server time requests to a scratch file. The request sizes alternate, so that a busy moment affects all of
 * them and does not skew the fitted line.
 */
async function probeDevice(peer: Peer, seconds: number): Promise<DeviceMeasurements> {
  const scratchBytes = await peer.call(dataCalls, 'probeFile', SCRATCH_BYTES);
  try {
    if (scratchBytes < MIN_SCRATCH_BYTES) throw new Error('it has too little free space for a scratch file');
    const samples = {
      read: { sequential: [] as Sample[], random: [] as Sample[] },
      write: { sequential: [] as Sample[], random: [] as Sample[] },
    };
    const passes = Math.max(MIN_PASSES, Math.round(seconds * PASSES_PER_SECOND));
    const maxSeconds = seconds / passes / BATCHES_PER_PASS;
    const writeThenRead = async (access: Access, bytes: number): Promise<void> => {
      let offsets = chooseOffsets(access, bytes, scratchBytes);
      for (const op of ['write', 'read'] as const) {
        const times = await peer.call(dataCalls, 'probe', { write: op === 'write', bytes, offsets, maxSeconds });
        // The writes may run out of time. Only the offsets that they reached are read, because reading a hole costs
        // nothing.
        offsets = offsets.slice(0, times.length);
        // The first request of a sequential run has to seek, so it does not count.
        const counted = access === 'sequential' ? times.slice(1) : times;
        samples[op][access].push(...counted.map((time) => ({ bytes, seconds: time })));
      }
    };
    for (let pass = 0; pass < passes; pass++) {
      for (const access of ['sequential', 'random'] as const) {
        for (const bytes of REQUEST_SIZES) await writeThenRead(access, bytes);
      }
    }
    const fitOperation = (op: Operation): Record<Access, Measurement> => ({
      sequential: fitSamples(samples[op].sequential),
      random: fitSamples(samples[op].random),
    });
    return { read: fitOperation('read'), write: fitOperation('write') };
  } finally {
    // A size of 0 deletes the scratch file.
    await peer.call(dataCalls, 'probeFile', 0).catch(() => {
      // A failure to clean up must not hide the measurements, or the error that ended them.
    });
  }
}

/** Times echoes of each request size. Each of `peers` answers an equal part of them. */
async function probeNetwork(peers: Peer[]): Promise<Measurement> {
  const into = [Buffer.alloc(ALIGNMENT_BYTES)];
  const samples: Sample[] = [];
  for (let echo = 0; echo < ECHOES_PER_SIZE; echo++) {
    const peer = at(peers, Math.floor((echo * peers.length) / ECHOES_PER_SIZE));
    for (const bytes of REQUEST_SIZES) {
      const startMs = performance.now();
      await peer.call(dataCalls, 'echo', bytes, { into });
      samples.push({ bytes, seconds: (performance.now() - startMs) / 1000 });
    }
  }
  return fitSamples(samples);
}

/** The cluster stores only the fitted cost, without the samples and the error of the fit. */
const costOf = ({ alphaSeconds, bytesPerSecond }: Measurement): Cost => ({ alphaSeconds, bytesPerSecond });

function costsByAccess({ sequential, random }: Record<Access, Measurement>): Record<Access, Cost> {
  return { sequential: costOf(sequential), random: costOf(random) };
}

/**
 * Measures the devices in parallel, and stores their costs in the cluster. A device that several servers share is
 * measured once. If `only` is given, the other servers are left out.
 */
export async function probe(link: ClusterLink, seconds: number, only?: readonly string[]): Promise<ProbeResult> {
  const wanted = presentDataServers(link.view).filter(({ id }) => only?.includes(id) ?? true);
  const alive = wanted.filter((server) => server.alive);
  if (alive.length === 0) throw new Error('no data server is up; see "motley status"');
  const devices = new Map<string, Promise<DeviceMeasurements>>();
  const measure = async ({ id, class: kind, emulated, volume }: DataServer): Promise<ProbedServer> => {
    // Each emulated server has a device of its own. The slash keeps a volume from colliding with a server's id.
    const key = emulated ? id : `/${volume}`;
    const device = devices.get(key) ?? probeDevice(link.dataPeer(id), seconds);
    devices.set(key, device);
    const costs = await device.catch((error: unknown) =>
      Promise.reject(new Error(`cannot probe ${id}: ${messageOf(error)}`)),
    );
    return { id, class: kind, emulated, ...costs };
  };
  const servers = await settleAll(alive.map(measure));
  const network = await probeNetwork(alive.slice(0, MAX_ECHO_SERVERS).map(({ id }) => link.dataPeer(id)));

  const costs = Object.fromEntries(
    servers.map(({ id, read, write }) => [id, { read: costsByAccess(read), write: costsByAccess(write) }]),
  );
  link.updateView(await link.callDelegate('setCosts', { costs, network: costOf(network) }));
  return { servers, network, skipped: wanted.filter((server) => !server.alive).map(({ id }) => id) };
}
