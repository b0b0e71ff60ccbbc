// policy/ holds the decisions and the arithmetic of the file system, as pure code without sockets, files or clocks, so
// that servers, simulators and tests all run the same code.
//
// layout/ says where a file's bytes go. The other subfolders implement one paper each: padp/ chooses layouts, anu/
// assigns file sets to metadata servers, dam/ shares the data servers among users, and eqp/ decides how many metadata
// servers stay powered on. This file has the cost model of a storage device, which the probe measures and the
// planners use.

/** The time of one request: α + bytes·β in the PADP paper, with β = 1 / bytesPerSecond. */
export interface Cost {
  alphaSeconds: number;
  bytesPerSecond: number;
}

export type Operation = 'read' | 'write';
export type Access = 'sequential' | 'random';
export type DeviceClass = 'hdd' | 'ssd';
export type DeviceCosts = Record<Operation, Record<Access, Cost>>;

/** A data server as the planners see it. */
export interface Device {
  id: string;
  class: DeviceClass;
  /** Two copies of a stripe go to different hosts where that is possible. */
  host: string;
  costs: DeviceCosts;
  freeBytes: number;
}

/** Builds a table with a value for each of the four kinds of request: read or write, sequential or random. */
export function byKind<Value>(
  make: (op: Operation, access: Access) => Value,
): Record<Operation, Record<Access, Value>> {
  const both = (op: Operation) => ({ sequential: make(op, 'sequential'), random: make(op, 'random') });
  return { read: both('read'), write: both('write') };
}

export function requestSeconds(cost: Cost, bytes: number): number {
  return cost.alphaSeconds + bytes / cost.bytesPerSecond;
}
