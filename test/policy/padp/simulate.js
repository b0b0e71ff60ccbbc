// A discrete-event simulation that shares no arithmetic with the model: it walks the stripes of each request,
// and keeps a head position and a busy-until time for each device.
import { trafficOf } from '../../../dist/policy/padp/workload.js';
import { seeded } from './fixtures.js';

/** One piece for each object that a request touches, with its place in that object. */
function split(stripes, offset, length, op) {
  const round = stripes.reduce((total, { bytes }) => total + bytes, 0);
  const pieces = new Map();
  for (let at = offset - (offset % round); at < offset + length;) {
    for (const { server, mirror, bytes } of stripes) {
      const overlap = Math.min(at + bytes, offset + length) - Math.max(at, offset);
      at += bytes;
      if (overlap <= 0) continue;
      for (const [copy, id] of (op === 'write' && mirror ? [server, mirror] : [server]).entries()) {
        pieces.set(`${id}/${copy}`, { id, copy, bytes: overlap + (pieces.get(`${id}/${copy}`)?.bytes ?? 0) });
      }
    }
  }
  return [...pieces.values()];
}

/** Bytes per second of a workload with one class. Service times vary by ±10%, so that nothing runs in lockstep. */
export function simulate([{ stripes }], workload, devices, network, requests = 3000) {
  const [{ op, access, requestBytes, processes, depth }] = trafficOf(workload.zones[0].classes, 2 ** 40);
  const random = seeded(1);
  const anywhere = () => Math.floor(random() * 1e6) * requestBytes;
  const states = new Map(devices.map(({ id, costs }) => [id, { costs: costs[op], busyUntil: 0, last: '' }]));
  const streams = Array.from({ length: processes }, (_, id) => ({ id, next: anywhere(), lastDone: 0 }));
  const slots = Array.from({ length: processes * depth }, (_, at) => ({ stream: streams[at % processes], free: 0 }));
  const total = Math.max(requests, 20 * slots.length);
  let linkBusyUntil = 0;
  for (let issued = 0; issued < total; issued++) {
    const slot = slots.reduce((first, other) => (other.free < first.free ? other : first));
    const { stream } = slot;
    if (access === 'sequential') stream.next += requestBytes;
    const offset = access === 'random' ? anywhere() : stream.next;
    let done = 0;
    for (const { id, copy, bytes } of split(stripes, offset, requestBytes, op)) {
      linkBusyUntil = Math.max(linkBusyUntil, slot.free) + bytes / network.bytesPerSecond + network.alphaSeconds / 2;
      const state = states.get(id);
      const cost = state.costs[state.last === `${stream.id}/${copy}` ? access : 'random'];
      const seconds = (cost.alphaSeconds + bytes / cost.bytesPerSecond) * (0.9 + 0.2 * random());
      state.last = `${stream.id}/${copy}`;
      state.busyUntil = Math.max(state.busyUntil, linkBusyUntil) + seconds;
      done = Math.max(done, state.busyUntil + network.alphaSeconds / 2);
    }
    // Reads are handed to the program in order, so one cannot finish before the one ahead of it.
    stream.lastDone = op === 'read' ? Math.max(done, stream.lastDone) : done;
    slot.free = stream.lastDone;
  }
  return (total * requestBytes) / Math.max(...slots.map(({ free }) => free));
}
