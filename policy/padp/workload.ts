// A workload describes the requests that applications make to a file. Traffic is what those requests have become when
// they reach the servers, after the client has merged or split them.

import type { Access, Operation } from '../costs.js';

/** What the model assumes of the client. */
export const CLIENT = {
  /** Sequential requests are merged up to this size, and larger requests are split into pieces of this size. */
  requestBytes: 1 << 20,
  /** Requests that one process keeps in flight. */
  readAheadRequests: 8,
  writeBehindRequests: 16,
  /** Processor time for each message to a server. */
  messageSeconds: 50e-6,
};

/** One bar of a histogram: requests as the application makes them. */
export interface RequestClass {
  op: Operation;
  access: Access;
  requestBytes: number;
  count: number;
  /** How many processes make such requests at the same time. */
  processes: number;
  /** Whether the requests pass through read-ahead and write-behind. It is false for O_DIRECT. */
  buffered: boolean;
  /** Whether offsets are multiples of the size. */
  aligned: boolean;
}

/** The requests that fall between two offsets of a file. */
export interface Zone {
  start: number;
  end: number;
  classes: RequestClass[];
}

/**
 * The classes count as phases that run one after the other, as when a job writes and then reads. Their times add up.
 */
export interface Workload {
  /** The zones are sorted by offset, and do not overlap. */
  zones: Zone[];
  /** The space that one copy needs, spread evenly over the zones; 0 if that is not known. */
  storedBytes: number;
  /** Machines that the processes run on, each with its own network link. */
  nodes: number;
}

/** A class of requests as the client sends them to the servers. */
export interface Traffic extends RequestClass {
  /** Requests that each process keeps in flight. */
  depth: number;
}

/** A file whose size is not known is assumed to be this long. */
const ASSUMED_FILE_BYTES = 2 ** 40;

/** A workload in which one class of requests covers the whole file once. Without `fileBytes`, the file is very long. */
export function uniformWorkload(
  requests: Omit<RequestClass, 'count' | 'aligned'>,
  fileBytes?: number,
  nodes = 1,
): Workload {
  const end = fileBytes ?? ASSUMED_FILE_BYTES;
  const classes = [{ ...requests, count: end / requests.requestBytes, aligned: true }];
  return { zones: [{ start: 0, end, classes }], storedBytes: fileBytes ?? 0, nodes };
}

/** How many requests one process keeps in flight. */
function depthOf({ op, access, buffered }: RequestClass): number {
  if (!buffered) return 1;
  if (op === 'write') return CLIENT.writeBehindRequests;
  return access === 'sequential' ? CLIENT.readAheadRequests : 1;
}

function toTraffic(requests: RequestClass, fileBytes: number): Traffic {
  const merged = requests.buffered && requests.access === 'sequential';
  const wanted = merged ? fileBytes : requests.requestBytes;
  const requestBytes = Math.max(1, Math.round(Math.min(CLIENT.requestBytes, wanted)));
  const depth = depthOf(requests);
  return {
    ...requests,
    requestBytes,
    count: bytesOf(requests) / requestBytes,
    aligned: merged || (requests.aligned && requests.requestBytes % requestBytes === 0),
    depth: merged ? Math.min(depth, Math.ceil(fileBytes / requestBytes)) : depth,
  };
}

/** Returns the traffic that reaches the servers, with the most bytes first. Classes that become alike are combined. */
export function trafficOf(classes: readonly RequestClass[], fileBytes: number): Traffic[] {
  const joined = new Map<string, Traffic>();
  for (const requests of classes) {
    const traffic = toTraffic(requests, fileBytes);
    const { op, access, requestBytes, processes, depth, aligned } = traffic;
    const key = [op, access, Math.ceil(Math.log2(requestBytes)), processes, depth, aligned].join();
    const earlier = joined.get(key) ?? { count: 0, requestBytes };
    const count = earlier.count + traffic.count;
    const bytes = bytesOf(earlier) + bytesOf(traffic);
    if (count > 0) joined.set(key, { ...traffic, count, requestBytes: Math.round(bytes / count) });
  }
  return [...joined.values()].sort((a, b) => bytesOf(b) - bytesOf(a));
}

export function bytesOf({ count, requestBytes }: Pick<RequestClass, 'count' | 'requestBytes'>): number {
  return count * requestBytes;
}

export function classesOf(workload: Workload): RequestClass[] {
  return workload.zones.flatMap((zone) => zone.classes);
}

/** The length of the workload's file, or 0 if it has no requests. */
export function endOf(workload: Workload): number {
  return workload.zones.at(-1)?.end ?? 0;
}
