import { BLOCK_BYTES, layoutProblem, type Region } from '../layout.js';
import { largest, roundTo, sum } from '../numbers.js';
import { equalLayout, paperLayout } from './baselines.js';
import { defaultLayout } from './default-layout.js';
import { withFreeSpace, type Cluster } from './devices.js';
import { predict, type Prediction } from './predict.js';
import { searchRound, stripesOf } from './search.js';
import { afterStoring, fits } from './space.js';
import { bytesOf, classesOf, endOf, trafficOf, type Workload, type Zone } from './workload.js';

const MAX_PLANNED_REGIONS = 8;
/** Regions tie a layout to one file's offsets, so they must earn their place. */
const MIN_REGION_GAIN = 1.05;
/** Zones are alike up to this `difference`, which counts in doublings of the request size. */
const MAX_ALIKE_DOUBLINGS = 1.5;

export interface Rated {
  regions: Region[];
  prediction: Prediction;
  /** Whether every server has room for its part. */
  fits: boolean;
}

export interface Plan extends Rated {
  /** The plan is never predicted to be slower than one of these that fits. */
  baselines: { equal: Rated; paper: Rated; default: Rated };
}

const zoneBytes = ({ classes }: Zone): number => sum(classes, bytesOf);
const heat = (zone: Zone): number => sum(zone.classes, ({ count }) => count) / (zone.end - zone.start);

/** Neighbours are joined while requests of about the same size and kind reach them about as often. */
function stretchesOf(workload: Workload): Zone[] {
  const mainOf = (zone: Zone) => trafficOf(zone.classes, endOf(workload))[0];
  const difference = (a: Zone, b: Zone): number => {
    const [x, y] = [mainOf(a), mainOf(b)];
    if (!x || !y) return 0;
    const sizes = Math.abs(Math.log2(x.requestBytes / y.requestBytes));
    const loads = Math.abs(Math.log2(zoneBytes(a) / (a.end - a.start) / (zoneBytes(b) / (b.end - b.start))));
    return sizes + loads / 2 + (x.access === y.access ? 0 : 2);
  };
  const stretches = [...workload.zones];
  for (;;) {
    const gaps = stretches.slice(1).map((zone, at) => difference(stretches[at] ?? zone, zone));
    const least = Math.min(...gaps);
    const at = gaps.indexOf(least);
    const [a, b] = [stretches[at], stretches[at + 1]];
    if (!a || !b || (least > MAX_ALIKE_DOUBLINGS && stretches.length <= MAX_PLANNED_REGIONS)) return stretches;
    stretches.splice(at, 2, { start: a.start, end: b.end, classes: [...a.classes, ...b.classes] });
  }
}

/** A round for each stretch. The busiest chooses first, and so gets the space on the fast devices. */
function byRegion(workload: Workload, cluster: Cluster): Region[] | undefined {
  const stretches = stretchesOf(workload);
  if (stretches.length < 2) return undefined;
  const spans = stretches.map((zone, at) => ({
    ...zone,
    start: at === 0 ? 0 : roundTo(zone.start, BLOCK_BYTES),
    end: stretches[at + 1]?.start ?? zone.end,
  }));
  const regions: Region[] = [];
  let { devices } = cluster;
  for (const { start, end, classes } of spans.sort((a, b) => heat(b) - heat(a))) {
    const storedBytes = (workload.storedBytes * (end - start)) / endOf(workload);
    const part = { ...workload, storedBytes, zones: [{ start: 0, end: end - start, classes }] };
    const stripes = searchRound(part, { ...cluster, devices }, 1 / spans.length);
    if (!stripes) return undefined;
    regions.push({ start, stripes });
    devices = afterStoring([{ start: 0, stripes }], part, devices);
  }
  regions.sort((a, b) => a.start - b.start);
  return layoutProblem(regions) ? undefined : regions;
}

/** The layout that holds the most: all servers fill up together. */
function byFreeSpace({ devices, copies }: Cluster): Region[] {
  const usable = withFreeSpace(devices, copies);
  const most = largest(usable, ({ freeBytes }) => freeBytes) || 1;
  const shares = usable.map((device) => ({
    device,
    bytes: Math.max(1, Math.floor((256 * device.freeBytes) / most)) * BLOCK_BYTES,
  }));
  return [{ start: 0, stripes: stripesOf(shares, copies, usable) }];
}

/** The layout with the best predicted throughput that the search finds. If none fits, the one that holds the most. */
export function planLayout(workload: Workload, cluster: Cluster): Plan {
  const { devices, network, copies } = cluster;
  const [main] = classesOf(workload).sort((a, b) => bytesOf(b) - bytesOf(a));
  if (!main || bytesOf(main) === 0) throw new RangeError('the workload has no reads or writes to plan for');
  const rate = (regions: Region[]): Rated => ({
    regions,
    prediction: predict(regions, workload, devices, network),
    fits: fits(regions, workload, devices),
  });
  const baselines = {
    default: rate(defaultLayout(devices, copies)),
    paper: rate(paperLayout(cluster, main, workload.nodes)),
    equal: rate(equalLayout(cluster)),
  };
  const stripes = searchRound(workload, cluster);
  const searched = stripes ? [rate([{ start: 0, stripes }])] : [];
  const possible = [...searched, ...Object.values(baselines)].filter((rated) => rated.fits);
  const single = possible.sort((a, b) => a.prediction.seconds - b.prediction.seconds)[0] ?? rate(byFreeSpace(cluster));
  const regions = byRegion(workload, cluster);
  const split = regions && rate(regions);
  const better =
    split?.fits && (!single.fits || split.prediction.seconds * MIN_REGION_GAIN < single.prediction.seconds);
  return { ...(better ? split : single), baselines };
}
