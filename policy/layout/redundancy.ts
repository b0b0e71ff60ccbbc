// Assesses how safe a file's data is, and plans the copies that would bring it back to the wanted redundancy.

import { at } from '../assert.js';
import { largest, preferring } from '../numbers.js';
import type { FileLayout, StoredObject } from './file-layout.js';
import { addObject, copiesWanted, copySets, copySetsWithData, newObject } from './file-layout.js';

/** A server gets a new copy only if it has more than this much space left afterwards. */
const SPARE_BYTES = 2 << 20;
/** The fingerprint changes when a server's free space crosses this level. */
const LOW_SPACE_BYTES = 8 * SPARE_BYTES;

/** The state of a data server, as far as it matters for healing. */
export interface ServerHealth {
  id: string;
  machine: string;
  up: boolean;
  /** The server is neither draining nor removed. */
  active: boolean;
  removed: boolean;
  /** The server has been down for so long that its copies are recreated elsewhere. */
  downTooLong: boolean;
  /** The server's disk has been replaced, and has not yet been compared with the layouts. */
  rebuilding: boolean;
  freeBytes: number;
}

/** The data servers by id. */
export type ServerHealthMap = ReadonlyMap<string, ServerHealth>;

/** The fields of a data server's entry in the view that healing needs. */
interface KnownServer {
  id: string;
  machine: string;
  alive: boolean;
  duty: string;
  downSinceMs: number | null;
  /** The administrator has told the cluster to wait for this server, however long it is down. */
  held: boolean;
  rebuilding: boolean;
  freeBytes: number;
}

/** A server that went down at or before `healIfDownBeforeMs` is `downTooLong`, unless the administrator holds it. */
export function serverHealthOf(servers: readonly KnownServer[], healIfDownBeforeMs: number): Map<string, ServerHealth> {
  const health = new Map<string, ServerHealth>();
  for (const { id, machine, alive, duty, downSinceMs, held, rebuilding, freeBytes } of servers) {
    const removed = duty === 'removed';
    const up = alive && !removed;
    const downTooLong = !alive && !held && downSinceMs !== null && downSinceMs <= healIfDownBeforeMs;
    health.set(id, { id, machine, up, active: duty === 'active', removed, downTooLong, rebuilding, freeBytes });
  }
  return health;
}

/** Returns a string that changes whenever the servers change in a way that can affect a file's risk or its repair. */
export function healthFingerprint(servers: ServerHealthMap): string {
  return JSON.stringify([...servers.values()].map(({ freeBytes, ...rest }) => [rest, freeBytes > LOW_SPACE_BYTES]));
}

/** Whether other copies can be made from this one now. */
export function isSource({ server, stale, fault }: StoredObject, servers: ServerHealthMap): boolean {
  return !stale && fault !== 'lost' && servers.get(server)?.up === true;
}

/** The machine of a server that is not in the view counts as `undefined`. */
function machinesOf(copies: readonly StoredObject[], servers: ServerHealthMap): Set<string | undefined> {
  return new Set(copies.map(({ server }) => servers.get(server)?.machine));
}

export interface Risk {
  /** Some part of the file cannot be read, or cannot be trusted. */
  unreadable: boolean;
  /** The file is readable, but some part of it has fewer intact copies than wanted. */
  shortOfCopies: boolean;
  /** Two copies share a machine, although the cluster has another. */
  onOneMachine: boolean;
  /** The fewest intact copies that any part has. This is Infinity for a file without data. */
  fewestCopies: number;
}

export function assessRisk(layout: FileLayout, size: number, servers: ServerHealthMap): Risk {
  const wanted = copiesWanted(layout);
  const risk = { unreadable: false, shortOfCopies: false, onOneMachine: false, fewestCopies: Infinity };
  for (const copies of copySetsWithData(layout, size)) {
    const readable = copies.filter((copy) => isSource(copy, servers) && !servers.get(copy.server)?.rebuilding);
    const intact = readable.filter(({ fault }) => fault === null);
    const usable = readable.some(({ fault }) => fault === null || fault === 'repairable');
    risk.fewestCopies = Math.min(risk.fewestCopies, intact.length);
    risk.unreadable ||= !usable;
    risk.shortOfCopies ||= usable && intact.length < wanted;
    const machines = machinesOf(copies, servers);
    if (machines.size < copies.length)
      risk.onOneMachine ||= [...servers.values()].some(({ active, machine }) => active && !machines.has(machine));
  }
  return { ...risk, shortOfCopies: risk.shortOfCopies && !risk.unreadable };
}

export interface RepairOptions {
  /** New objects get ids from this one up. */
  firstId: number;
  /**
   * Picks the server for a new copy of `bytes`. `replaced` is the server of the copy that it replaces, if there is one.
   * There is always at least one candidate.
   */
  choose: (
    candidates: readonly ServerHealth[],
    bytes: number,
    replaced: string | undefined,
  ) => ServerHealth | undefined;
  /** The servers that the layout should stay on. Others are used only where a copy would otherwise be missing. */
  named?: ReadonlySet<string> | undefined;
  /** Servers that have just failed to take a copy of this file. */
  avoided?: ReadonlySet<string>;
}

/** An object of the planned layout that must be filled with data. */
export interface Refill {
  target: StoredObject;
  /** The objects of the present layout that have the data. The list is empty if the stripe was never written. */
  sources: StoredObject[];
}

export interface RepairPlan {
  layout: FileLayout;
  refills: Refill[];
  /** Copies that should be migrated or repaired, but have no source, or no server with space to go to. */
  stuck: { copy: StoredObject; lacking: 'source' | 'space' }[];
}

/** Plans one copy set after another. Objects keep their indexes, so a stripe changes only when it gains a copy. */
class RepairPlanner {
  readonly plan: RepairPlan;

  constructor(
    private readonly present: FileLayout,
    private readonly servers: ServerHealthMap,
    private readonly options: RepairOptions,
  ) {
    this.plan = { layout: { ...present, objects: [...present.objects] }, refills: [], stuck: [] };
  }

  planCopySet(copies: StoredObject[]): void {
    const { servers, plan } = this;
    const sources = copies.filter((copy) => isSource(copy, servers));
    const needingRepair = copies.filter((copy) => copy.stale || copy.fault === 'lost' || this.mustLeaveServer(copy));
    // An object on a server that is merely down may have writes that their client has not reported yet.
    const knownEmpty = copies.every(({ server, written }) => !written && servers.get(server)?.removed);
    if (sources.length === 0 && !knownEmpty) {
      plan.stuck.push(...needingRepair.map((copy) => ({ copy, lacking: 'source' as const })));
      return;
    }
    const bytes = largest(copies, ({ allocatedBytes }) => allocatedBytes);
    const planned = [...copies];
    const refill = (copy: StoredObject, target: StoredObject): void => {
      plan.layout.objects[plan.layout.objects.indexOf(copy)] = target;
      planned[planned.indexOf(copy)] = target;
      plan.refills.push({ target, sources });
    };
    const replace = (copy: StoredObject, server: string): void =>
      refill(copy, newObject(this.options.firstId + this.present.objects.indexOf(copy), server));

    // First, repair bad copies in place where their servers can keep them, and replace the others.
    for (const copy of needingRepair) {
      const mayStay = !this.mustLeaveServer(copy);
      if (mayStay && !servers.get(copy.server)?.up) continue;
      if (mayStay && !this.options.avoided?.has(copy.server)) {
        refill(copy, { ...copy, stale: false, missedFrom: 0, fault: null });
        continue;
      }
      const server = this.chooseServer(planned, copy, bytes);
      if (server === undefined) plan.stuck.push({ copy, lacking: 'space' });
      else replace(copy, server);
    }
    // Then add copies until there are as many as wanted.
    while (planned.length < copiesWanted(this.present)) {
      const server = this.chooseServer(planned, undefined, bytes);
      if (server === undefined) break;
      const target = this.addCopy(copies, server);
      planned.push(target);
      plan.refills.push({ target, sources });
    }
    // Finally, separate copies that share a machine.
    for (const copy of copies.toReversed()) {
      if (!planned.includes(copy) || copy.stale) continue;
      const server = this.chooseSeparateMachine(planned, copy, bytes);
      if (server !== undefined) replace(copy, server);
    }
  }

  private mustLeaveServer({ server }: StoredObject): boolean {
    const health = this.servers.get(server);
    return !health?.active || health.downTooLong;
  }

  /** Adds an object on `server` to every stripe that uses the copy set `copies`. */
  private addCopy(copies: readonly StoredObject[], server: string): StoredObject {
    const { layout } = this.plan;
    const index = addObject(layout.objects, this.options.firstId, server);
    const members = copies.map((copy) => this.present.objects.indexOf(copy));
    layout.regions = layout.regions.map(({ start, stripes }) => ({
      start,
      stripes: stripes.map((stripe) =>
        stripe.copies.some((each) => members.includes(each))
          ? { ...stripe, copies: [...stripe.copies, index] }
          : stripe,
      ),
    }));
    return at(layout.objects, index);
  }

  /** The servers that could take one more copy of `set`. */
  private candidates(set: readonly StoredObject[], bytes: number): ServerHealth[] {
    const { avoided } = this.options;
    return [...this.servers.values()].filter(
      ({ id, up, active, rebuilding, freeBytes }) =>
        up &&
        active &&
        !rebuilding &&
        freeBytes > bytes + SPARE_BYTES &&
        !avoided?.has(id) &&
        set.every(({ server }) => server !== id),
    );
  }

  /** Chooses the server for the copy that takes the place of `replaced`, or else for an additional copy of `set`. */
  private chooseServer(
    set: readonly StoredObject[],
    replaced: StoredObject | undefined,
    bytes: number,
  ): string | undefined {
    const others = set.filter((copy) => copy !== replaced);
    const machines = machinesOf(others, this.servers);
    const named = preferring(this.candidates(set, bytes), ({ id }) => this.options.named?.has(id) === true);
    const apart = preferring(named, ({ machine }) => !machines.has(machine));
    return apart.length > 0 ? this.options.choose(apart, bytes, replaced?.server)?.id : undefined;
  }

  /** If `copy` shares a machine with another copy of `set`, chooses a server on a machine that has none. */
  private chooseSeparateMachine(set: readonly StoredObject[], copy: StoredObject, bytes: number): string | undefined {
    const others = set.filter((other) => other !== copy);
    const machines = machinesOf(others, this.servers);
    if (!machines.has(this.servers.get(copy.server)?.machine)) return undefined;
    const apart = this.candidates(set, bytes).filter(
      ({ id, machine }) => !machines.has(machine) && (this.options.named?.has(id) ?? true),
    );
    return apart.length > 0 ? this.options.choose(apart, bytes, copy.server)?.id : undefined;
  }
}

/**
 * Plans to repair stale copies in place, to replace copies on servers that are leaving or have been down too long, to
 * add missing copies, and to spread the copies over machines.
 */
export function planRepair(layout: FileLayout, servers: ServerHealthMap, options: RepairOptions): RepairPlan {
  const planner = new RepairPlanner(layout, servers, options);
  for (const copies of copySets(layout)) planner.planCopySet(copies);
  return planner.plan;
}
