import type { Access, Operation } from '../costs.js';

/** What the model assumes of the client. */
export const CLIENT = {
  /** Streams are merged up to this size, and larger requests are cut to it. */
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
  /** How many make such requests at the same time. */
  processes: number;
  /** Through read-ahead and write-behind; false for O_DIRECT. */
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

/** Classes are phases: a job writes, then reads, and their times add up. */
export interface Workload {
  /** By rising offset, without overlap. */
  zones: Zone[];
  /** The space that one copy needs, spread evenly over the zones; 0 if that is not known. */
  storedBytes: number;
  /** Machines that the processes run on, each with its own network link. */
  nodes: number;
}

/** A class as it leaves the client. */
export interface Traffic extends RequestClass {
  /** Requests that each process keeps in flight. */
  depth: number;
}

/** The end of a file whose size is not known. */
const FAR_BYTES = 2 ** 40;

/** A file of `fileBytes`, or a long one, that gets one class of request all over. */
export function uniformWorkload(
  requests: Omit<RequestClass, 'count' | 'aligned'>,
  fileBytes?: number,
  nodes = 1,
): Workload {
  const end = fileBytes ?? FAR_BYTES;
  const classes = [{ ...requests, count: end / requests.requestBytes, aligned: true }];
  return { zones: [{ start: 0, end, classes }], storedBytes: fileBytes ?? 0, nodes };
}

function leavingClient(requests: RequestClass, fileBytes: number): Traffic {
  const { op, access, buffered } = requests;
  const merged = buffered && access === 'sequential';
  const wanted = merged ? fileBytes : requests.requestBytes;
  const requestBytes = Math.max(1, Math.round(Math.min(CLIENT.requestBytes, wanted)));
  const readDepth = merged ? CLIENT.readAheadRequests : 1;
  const depth = op === 'read' ? readDepth : buffered ? CLIENT.writeBehindRequests : 1;
  return {
    ...requests,
    requestBytes,
    count: bytesOf(requests) / requestBytes,
    aligned: merged || (requests.aligned && requests.requestBytes % requestBytes === 0),
    depth: merged ? Math.min(depth, Math.ceil(fileBytes / requestBytes)) : depth,
  };
}

/** What reaches the servers, most bytes first. Classes that become alike on the way are joined. */
export function trafficOf(classes: readonly RequestClass[], fileBytes: number): Traffic[] {
  const joined = new Map<string, Traffic>();
  for (const requests of classes) {
    const traffic = leavingClient(requests, fileBytes);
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

export function endOf(workload: Workload): number {
  return workload.zones.at(-1)?.end ?? 0;
}
