import { FsError } from '../../base/errno.js';
import { at } from '../../policy/assert.js';
import type { Device } from '../../policy/costs.js';
import { instantiateLayout, type FileLayout } from '../../policy/layout/file-layout.js';
import type { Copies, Region } from '../../policy/layout/layout.js';
import { namedServers, withCopiesPlaced } from '../../policy/padp/copies.js';
import { defaultLayout } from '../../policy/padp/default-layout.js';
import { withFreeSpace, type Cluster } from '../../policy/padp/devices.js';
import { shuffleEquivalentDevices } from '../../policy/padp/scatter.js';
import { achievableCopies, clusterOf, firstObjectId, restrictToServers, usableDevices } from '../../policy/servers.js';
import type { View } from '../../wire/model/view.js';
import type { Inherited } from './templates.js';

/** In a larger cluster each file takes a sample of the default round, which keeps its inode small. */
const MAX_DEFAULT_STRIPES = 64;
/** A stripe that is at least this fraction of the widest one counts as being on one of the fastest devices. */
const WIDE_STRIPE_FRACTION = 0.9;
const DEFAULT_REASON = 'default: by bandwidth';
const ONE_DEFAULT_COPY: Inherited = { regions: null, copies: 1, auto: false, reason: '', from: null };

/** A directory's template, fitted to the servers that are usable now. Each new file gets its own instance of it. */
interface PlannedLayout {
  regions: Region[];
  copies: Copies;
  reason: string;
  /** For the default layout with several copies: the devices among which each file shuffles its stripes. */
  interchangeable?: Device[];
}

/** Gives new files their layouts, on the data servers that are up and have free space. */
export class Placer {
  /** These plans are valid for the view of `epoch`. */
  private plans = new WeakMap<Inherited, PlannedLayout>();
  private epoch = 0;

  constructor(private readonly view: () => View) {}

  place(inherited: Inherited): FileLayout {
    const { regions, copies, reason, interchangeable } = this.plan(inherited);
    const shuffled = interchangeable
      ? regions.map((region) => shuffleEquivalentDevices(region, interchangeable, Math.random))
      : regions;
    const own = reason === DEFAULT_REASON ? shuffled.map(randomizeStripes) : shuffled;
    return instantiateLayout(own, copies, firstObjectId(Math.random()), reason);
  }

  /** An inline file gets the layout that it would have had from the start: the default one, with one copy. */
  placeSpilled(): FileLayout {
    return this.place(ONE_DEFAULT_COPY);
  }

  /** Whether a file may start inline. A layout that somebody has asked for is always followed. */
  allowsInline({ regions, auto, copies }: Inherited): boolean {
    return !regions && !auto && (copies ?? this.view().settings.copies) === 1;
  }

  /** What the planners need to know to place files with this many copies. */
  cluster(copies: Copies): Cluster {
    return clusterOf(this.view(), copies);
  }

  plan(inherited: Inherited): PlannedLayout {
    const view = this.view();
    if (view.epoch !== this.epoch) this.plans = new WeakMap();
    this.epoch = view.epoch;
    let plan = this.plans.get(inherited);
    if (!plan) {
      plan = fitToServers(inherited, view);
      this.plans.set(inherited, plan);
    }
    return plan;
  }
}

function fitToServers({ regions, reason, ...inherited }: Inherited, view: View): PlannedLayout {
  const wanted = inherited.copies ?? view.settings.copies;
  const usable = usableDevices(view.dataServers, wanted);
  if (usable.length === 0) throw new FsError('ERETRY', 'no data server has joined the cluster');
  const copies = achievableCopies(usable, wanted);
  const devices = withFreeSpace(usable, copies);
  const kept = regions && restrictToServers(regions, new Set(devices.map(({ id }) => id)));
  if (!kept) {
    const interchangeable = copies > 1 ? devices : undefined;
    return { regions: defaultLayout(devices, copies), copies: wanted, reason: DEFAULT_REASON, interchangeable };
  }
  if (copies === 1) return { regions: kept, copies: wanted, reason };
  // If too few of the servers that the template names are usable, named servers that are down are candidates too. They
  // get their copies when they return, which is better than putting a copy on a server that was not named.
  const named = namedServers(regions, reason);
  const isNamed = ({ id }: { id: string }): boolean => !!named?.has(id);
  const absent =
    devices.filter(isNamed).length >= copies
      ? []
      : usableDevices(view.dataServers.filter((server) => isNamed(server) && !server.alive));
  const candidates = [...devices, ...absent.filter(({ id }) => devices.every((device) => device.id !== id))];
  return { regions: withCopiesPlaced(kept, candidates, copies, named), copies: wanted, reason };
}

/**
 * Starts the round at a random one of the widest stripes, so that small files spread over the fastest devices. A round
 * with too many stripes is reduced to a random sample of them.
 */
function randomizeStripes({ start, stripes }: Region): Region {
  const wideBytes = WIDE_STRIPE_FRACTION * at(stripes, 0).bytes;
  const narrower = stripes.findIndex(({ bytes }) => bytes < wideBytes);
  const fastest = narrower < 0 ? stripes.length : narrower;
  const first = Math.floor(Math.random() * fastest);
  const round = [...stripes.slice(first, fastest), ...stripes.slice(0, first), ...stripes.slice(fastest)];
  const keep = MAX_DEFAULT_STRIPES / round.length;
  return { start, stripes: keep >= 1 ? round : round.filter((_, index) => index === 0 || Math.random() < keep) };
}
