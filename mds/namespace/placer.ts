import { FsError } from '../../base/errno.js';
import type { Device } from '../../policy/costs.js';
import { instantiateLayout, type FileLayout } from '../../policy/file-layout.js';
import type { Copies, Region } from '../../policy/layout.js';
import { namedServers, withCopiesPlaced } from '../../policy/padp/copies.js';
import { defaultLayout } from '../../policy/padp/default-layout.js';
import { withFreeSpace, type Cluster } from '../../policy/padp/devices.js';
import { shuffleEquivalentDevices } from '../../policy/padp/scatter.js';
import { achievableCopies, clusterOf, firstObjectId, restrictToServers, usableDevices } from '../../policy/servers.js';
import type { View } from '../../wire/model/view.js';
import type { Inherited } from './templates.js';

/** In a larger cluster each file takes a sample of the default round, which keeps its inode small. */
const MAX_DEFAULT_STRIPES = 64;
const DEFAULT_REASON = 'default: by bandwidth';

interface PlannedLayout {
  regions: Region[];
  copies: Copies;
  reason: string;
  /** For the default layout with several copies: the devices that may change places in each file. */
  interchangeable?: Device[];
}

/** Gives new files their layouts, on the data servers that are up and have room. */
export class Placer {
  private plans = new WeakMap<Inherited, PlannedLayout>();
  private epoch = 0;

  constructor(private readonly view: () => View) {}

  place(inherited: Inherited): FileLayout {
    const { regions, copies, reason, interchangeable: scattered } = this.plan(inherited);
    const mixed = scattered
      ? regions.map((region) => shuffleEquivalentDevices(region, scattered, Math.random))
      : regions;
    const own = reason === DEFAULT_REASON ? mixed.map(randomizeStripes) : mixed;
    return instantiateLayout(own, copies, firstObjectId(Math.random()), reason);
  }

  /** What the planners need to know to place files with this many copies. */
  cluster(copies: Copies): Cluster {
    return clusterOf(this.view(), copies);
  }

  plan(inherited: Inherited): PlannedLayout {
    const view = this.view();
    if (view.epoch !== this.epoch) this.plans = new WeakMap();
    this.epoch = view.epoch;
    let prescription = this.plans.get(inherited);
    if (!prescription) this.plans.set(inherited, (prescription = fitToServers(inherited, view)));
    return prescription;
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
    const scattered = copies > 1 && { scattered: devices };
    return { regions: defaultLayout(devices, copies), copies: wanted, reason: DEFAULT_REASON, ...scattered };
  }
  if (copies === 1) return { regions: kept, copies: wanted, reason };
  // A named server that is down gets its copy when it is back, rather than one that is not named getting it now.
  const named = namedServers(regions, reason);
  const isNamed = ({ id }: { id: string }): boolean => !!named?.has(id);
  const absent =
    devices.filter(isNamed).length >= copies
      ? []
      : usableDevices(view.dataServers.filter((server) => isNamed(server) && !server.alive));
  const candidates = [...devices, ...absent.filter(({ id }) => devices.every((device) => device.id !== id))];
  return { regions: withCopiesPlaced(kept, candidates, copies, named), copies: wanted, reason };
}

/** Starts the round at any of the widest stripes, so that small files spread over the fastest devices. */
function randomizeStripes({ start, stripes }: Region): Region {
  const wide = 0.9 * (stripes[0]?.bytes ?? 0);
  const narrower = stripes.findIndex(({ bytes }) => bytes < wide);
  const fastest = narrower < 0 ? stripes.length : narrower;
  const first = Math.floor(Math.random() * fastest);
  const round = [...stripes.slice(first, fastest), ...stripes.slice(0, first), ...stripes.slice(fastest)];
  const keep = MAX_DEFAULT_STRIPES / round.length;
  return { start, stripes: keep >= 1 ? round : round.filter((_, index) => index === 0 || Math.random() < keep) };
}
