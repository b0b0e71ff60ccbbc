import { uniformWorkload } from '../../../dist/policy/padp/workload.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;
export const network = { alphaSeconds: 1e-4, bytesPerSecond: 1250e6 };

/** A device that pays `alphaMs` for a seek, and 0.1 ms for a request that continues the last. */
export function device(id, alphaMs, megabytesPerSecond, more = {}) {
  const cost = (ms) => ({ alphaSeconds: ms / 1000, bytesPerSecond: megabytesPerSecond * 1e6 });
  const costs = { sequential: cost(Math.min(0.1, alphaMs)), random: cost(alphaMs) };
  const kind = alphaMs >= 1 ? 'hdd' : 'ssd';
  return { id, class: kind, host: 'a', costs: { read: costs, write: costs }, freeBytes: 2 ** 44, ...more };
}

const several = (count, name, ...rest) => Array.from({ length: count }, (_, at) => device(`${name}${at}`, ...rest));

export const MIXES = {
  '3+1': [...several(3, 'hdd', 5, 20), device('ssd0', 0.1, 100)],
  '6+2': [...several(6, 'hdd', 2, 30), ...several(2, 'ssd', 0.1, 90)],
  unlike: [device('a', 8, 15), device('b', 5, 25), device('c', 3, 40), device('d', 0.4, 60), device('e', 0.1, 120)],
};

export function workload(op, access, requestBytes, processes, buffered = false, fileBytes = undefined) {
  return uniformWorkload({ op, access, requestBytes, processes, buffered }, fileBytes);
}

export function layout(devices, bytesOf) {
  const stripes = devices.map((device) => ({ server: device.id, bytes: bytesOf(device) }));
  return [{ start: 0, stripes: stripes.filter(({ bytes }) => bytes > 0) }];
}

/** Numbers in [0, 1) from a seed. */
export function seeded(seed) {
  let state = seed * 7919 + 1;
  return () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
}

export const cluster = (devices, copies = 1) => ({ devices, network, copies });

/** The bytes of a round on each server, second copies included. */
export function loads({ stripes }) {
  const bytesOn = {};
  for (const { server, mirror, bytes } of stripes) {
    for (const id of mirror ? [server, mirror] : [server]) bytesOn[id] = (bytesOn[id] ?? 0) + bytes;
  }
  return bytesOn;
}

/** Devices of any speed, spread over `hosts`. */
export function randomDevices(seed, count, hosts = 1) {
  const random = seeded(seed);
  return Array.from({ length: count }, (_, at) =>
    device(`d${at}`, 0.05 * 200 ** random(), 10 * 100 ** random(), { host: `h${at % hosts}` }),
  );
}

export const near = (value, expected, tolerance) => Math.abs(value / expected - 1) <= tolerance;
