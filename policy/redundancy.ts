// How safe a file's data is, and which copies would make it as safe as it should be.
import type { FileLayout, StoredObject } from './file-layout.js';
import { addObject, copiesWanted, copySets, copySetsWithData, newObject } from './file-layout.js';
import { largest } from './numbers.js';

/** A server with less room than this, beyond the object itself, is given no copy. */
const SPARE_BYTES = 2 << 20;

/** A data server as healing sees it. */
export interface ServerHealth {
  id: string;
  machine: string;
  up: boolean;
  /** It is neither draining nor removed. */
  active: boolean;
  removed: boolean;
  /** It has been down for so long that its copies are made again elsewhere. */
  downTooLong: boolean;
  /** Its disk has been replaced, and has not been compared with the layouts yet. */
  rebuilding: boolean;
  freeBytes: number;
}

export type ServerHealthMap = ReadonlyMap<string, ServerHealth>;

interface KnownServer {
  id: string;
  machine: string;
  alive: boolean;
  duty: string;
  downSinceMs: number | null;
  held: boolean;
  rebuilding: boolean;
  freeBytes: number;
}

/** Servers that have been down since before `healIfDownBeforeMs` are given up, unless the administrator holds them. */
export function serverHealthOf(servers: readonly KnownServer[], healIfDownBeforeMs: number): Map<string, ServerHealth> {
  const holders = servers.map(
    ({ id, machine, alive, duty, downSinceMs, held, rebuilding, freeBytes }): ServerHealth => {
      const removed = duty === 'removed';
      const givenUp = !alive && !held && downSinceMs !== null && downSinceMs <= healIfDownBeforeMs;
      return {
        id,
        machine,
        up: alive && !removed,
        active: duty === 'active',
        removed,
        downTooLong: givenUp,
        rebuilding,
        freeBytes,
      };
    },
  );
  return new Map(holders.map((holder) => [holder.id, holder]));
}

/** Changes whenever some file may have become more or less safe, or easier to repair, without changing itself. */
export function healthFingerprint(holders: ServerHealthMap): string {
  return JSON.stringify([...holders.values()].map(({ freeBytes, ...rest }) => [rest, freeBytes > 8 * SPARE_BYTES]));
}

/** A copy from which others can be made now. */
export function isSource({ server, stale, fault }: StoredObject, holders: ServerHealthMap): boolean {
  return !stale && fault !== 'lost' && !!holders.get(server)?.up;
}

function machinesOf(copies: readonly StoredObject[], holders: ServerHealthMap): Set<string | undefined> {
  return new Set(copies.map(({ server }) => holders.get(server)?.machine));
}

export interface Risk {
  /** Some part of it cannot be read, or cannot be trusted. */
  unreadable: boolean;
  shortOfCopies: boolean;
  /** Copies share a machine, though the cluster has another. */
  onOneMachine: boolean;
  /** The fewest sound copies that any part has. Infinity for a file without data. */
  fewestCopies: number;
}

export function assessRisk(layout: FileLayout, size: number, holders: ServerHealthMap): Risk {
  const wanted = copiesWanted(layout);
  const risk = { unreadable: false, shortOfCopies: false, onOneMachine: false, fewestCopies: Infinity };
  for (const copies of copySetsWithData(layout, size)) {
    const readable = copies.filter((copy) => isSource(copy, holders) && !holders.get(copy.server)?.rebuilding);
    const sound = readable.filter(({ fault }) => fault === null);
    const usable = readable.some(({ fault }) => fault === null || fault === 'repairable');
    risk.fewestCopies = Math.min(risk.fewestCopies, sound.length);
    risk.unreadable ||= !usable;
    risk.shortOfCopies ||= usable && sound.length < wanted;
    const machines = machinesOf(copies, holders);
    if (machines.size < copies.length)
      risk.onOneMachine ||= [...holders.values()].some(({ active, machine }) => active && !machines.has(machine));
  }
  return { ...risk, shortOfCopies: risk.shortOfCopies && !risk.unreadable };
}

export interface RepairOptions {
  firstId: number;
  /** Picks the server for a new copy of `bytes`, perhaps in place of one on `replaced`. There is at least one candidate. */
  choose: (
    candidates: readonly ServerHealth[],
    bytes: number,
    replaced: string | undefined,
  ) => ServerHealth | undefined;
  /** The servers that the layout should keep to. Others are used only where a copy would be missing otherwise. */
  named?: ReadonlySet<string> | undefined;
  /** Servers that have just failed to take a copy of this file. */
  avoided?: ReadonlySet<string>;
}

/** An object of the planned layout that must be filled, and the objects of the present one that have its bytes. */
export interface Refill {
  target: StoredObject;
  /** Empty if nothing was ever written there. */
  sources: StoredObject[];
}

export interface RepairPlan {
  layout: FileLayout;
  refills: Refill[];
  /** Copies that should move or be repaired, but have no source, or no server to go to. */
  stuck: { copy: StoredObject; lacking: 'source' | 'space' }[];
}

/** Plans one replica set after another. Objects keep their indexes, so stripes change only by gaining a copy. */
class RepairPlanner {
  readonly plan: RepairPlan;

  constructor(
    private readonly present: FileLayout,
    private readonly holders: ServerHealthMap,
    private readonly options: RepairOptions,
  ) {
    this.plan = { layout: { ...present, objects: [...present.objects] }, refills: [], stuck: [] };
  }

  planSet(copies: StoredObject[]): void {
    const { holders, plan } = this;
    const sources = copies.filter((copy) => isSource(copy, holders));
    const unwanted = copies.filter((copy) => copy.stale || copy.fault === 'lost' || this.isLeaving(copy));
    // An object on a server that is merely down may have writes that their client has yet to report.
    const empty = copies.every(({ server, written }) => !written && holders.get(server)?.removed);
    if (sources.length === 0 && !empty) {
      plan.stuck.push(...unwanted.map((copy) => ({ copy, lacking: 'source' as const })));
      return;
    }
    const bytes = largest(copies, ({ allocatedBytes }) => allocatedBytes);
    const planned = [...copies];
    const refill = (copy: StoredObject, target: StoredObject): void => {
      plan.layout.objects[plan.layout.objects.indexOf(copy)] = planned[planned.indexOf(copy)] = target;
      plan.refills.push({ target, sources });
    };
    const replace = (copy: StoredObject, server: string): void =>
      refill(copy, newObject(this.options.firstId + this.present.objects.indexOf(copy), server));

    for (const copy of unwanted) {
      const holder = holders.get(copy.server);
      if (!this.isLeaving(copy) && !holder?.up) continue;
      if (!this.isLeaving(copy) && !this.options.avoided?.has(copy.server)) {
        refill(copy, { ...copy, stale: false, missedFrom: 0, fault: null });
        continue;
      }
      const server = this.placeBeside(planned, copy, bytes);
      if (server === undefined) plan.stuck.push({ copy, lacking: 'space' });
      else replace(copy, server);
    }
    while (planned.length < copiesWanted(this.present)) {
      const server = this.placeBeside(planned, undefined, bytes);
      if (server === undefined) break;
      const target = this.addCopy(copies, server);
      planned.push(target);
      plan.refills.push({ target, sources });
    }
    for (const copy of copies.toReversed()) {
      const server = planned.includes(copy) && !copy.stale ? this.placeApart(planned, copy, bytes) : undefined;
      if (server !== undefined) replace(copy, server);
    }
  }

  private isLeaving({ server }: StoredObject): boolean {
    const holder = this.holders.get(server);
    return !holder?.active || holder.downTooLong;
  }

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
    return layout.objects[index] as StoredObject;
  }

  private candidates(set: readonly StoredObject[], bytes: number): ServerHealth[] {
    const { avoided } = this.options;
    return [...this.holders.values()].filter(
      ({ id, up, active, rebuilding, freeBytes }) =>
        up &&
        active &&
        !rebuilding &&
        freeBytes > bytes + SPARE_BYTES &&
        !avoided?.has(id) &&
        set.every(({ server }) => server !== id),
    );
  }

  /** A server for one more copy of `set`, or for the successor of `leaving`. */
  private placeBeside(
    set: readonly StoredObject[],
    leaving: StoredObject | undefined,
    bytes: number,
  ): string | undefined {
    const machines = machinesOf(
      set.filter((copy) => copy !== leaving),
      this.holders,
    );
    const prefer = (all: ServerHealth[], wanted: (holder: ServerHealth) => unknown): ServerHealth[] =>
      all.some(wanted) ? all.filter(wanted) : all;
    const named = prefer(this.candidates(set, bytes), ({ id }) => this.options.named?.has(id));
    const apart = prefer(named, ({ machine }) => !machines.has(machine));
    return apart.length > 0 ? this.options.choose(apart, bytes, leaving?.server)?.id : undefined;
  }

  /** A server on a machine of its own, for a copy that shares one. */
  private placeApart(set: readonly StoredObject[], copy: StoredObject, bytes: number): string | undefined {
    const machines = machinesOf(
      set.filter((other) => other !== copy),
      this.holders,
    );
    if (!machines.has(this.holders.get(copy.server)?.machine)) return undefined;
    const apart = this.candidates(set, bytes).filter(
      ({ id, machine }) => !machines.has(machine) && (this.options.named?.has(id) ?? true),
    );
    return apart.length > 0 ? this.options.choose(apart, bytes, copy.server)?.id : undefined;
  }
}

/** Repairs stale copies where they are, replaces those on servers that leave, adds missing ones, and spreads them. */
export function planRepair(layout: FileLayout, holders: ServerHealthMap, options: RepairOptions): RepairPlan {
  const planner = new RepairPlanner(layout, holders, options);
  for (const copies of copySets(layout)) planner.planSet(copies);
  return planner.plan;
}
