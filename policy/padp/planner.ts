// PADP (performance-aware data placement) chooses stripe sizes for servers of unequal speed, so that they all finish
// their parts of the work at about the same time. paper.ts has the published model, which knows two kinds of server and
// one kind of request. The other files extend it to any devices and any workload.
//
// The inputs are the devices' costs (fit.ts) and a workload (workload.ts), which may have been recorded (summary.ts).
// predict.ts estimates how long a workload takes on a layout, with the queueing model in queueing.ts. search.ts looks
// for the best round of stripes. This file compares that round with the baselines and with a layout of several regions,
// and returns the best. auto.ts decides when a running cluster adopts a plan.

import { at } from '../assert.js';
import { BLOCK_BYTES, layoutProblem, type Region } from '../layout/layout.js';
import { largest, roundTo, sum } from '../numbers.js';
import { equalLayout, paperLayout } from './baselines.js';
import { defaultLayout } from './default-layout.js';
import { withFreeSpace, type Cluster } from './devices.js';
import { predict, type Prediction } from './predict.js';
import { searchRound, stripesOf } from './search.js';
import { afterStoring, fits } from './space.js';
import { bytesOf, classesOf, endOf, trafficOf, type Workload, type Zone } from './workload.js';

const MAX_PLANNED_REGIONS = 8;
/**
 * Regions tie a layout to the offsets of one particular file, so they are used only if they gain at least this factor.
 */
const MIN_REGION_GAIN = 1.05;
/** Adjacent zones are merged if their `zoneDifference` is at most this. */
const MAX_ALIKE_DOUBLINGS = 1.5;
/** Sequential and random access count as being this many doublings apart. */
const ACCESS_DOUBLINGS = 2;
/** In the layout by free space, the emptiest server's stripe has this many blocks. */
const LARGEST_STRIPE_BLOCKS = 256;

export interface RatedLayout {
  regions: Region[];
  prediction: Prediction;
  /** Whether every server has enough free space for its part. */
  fits: boolean;
}

export interface Plan extends RatedLayout {
  /** The plan is never predicted to be slower than one of these that fits. */
  baselines: { equal: RatedLayout; paper: RatedLayout; default: RatedLayout };
}

/** The bytes transferred, and the requests made, for each byte of a zone's length. */
const byteDensity = (zone: Zone): number => sum(zone.classes, bytesOf) / (zone.end - zone.start);
const requestDensity = (zone: Zone): number => sum(zone.classes, ({ count }) => count) / (zone.end - zone.start);

/** How much the main traffic of two zones differs, in doublings of the request size. A doubling of load counts half. */
function zoneDifference(a: Zone, b: Zone, fileBytes: number): number {
  const [mainOfA] = trafficOf(a.classes, fileBytes);
  const [mainOfB] = trafficOf(b.classes, fileBytes);
  if (!mainOfA || !mainOfB) return 0;
  const sizeDoublings = Math.abs(Math.log2(mainOfA.requestBytes / mainOfB.requestBytes));
  const loadDoublings = Math.abs(Math.log2(byteDensity(a) / byteDensity(b)));
  return sizeDoublings + loadDoublings / 2 + (mainOfA.access === mainOfB.access ? 0 : ACCESS_DOUBLINGS);
}

/** Merges the two most similar adjacent zones, again and again, until the rest are few and clearly different. */
function mergeSimilarZones(workload: Workload): Zone[] {
  const zones = [...workload.zones];
  for (;;) {
    const differences = zones.slice(1).map((zone, index) => zoneDifference(at(zones, index), zone, endOf(workload)));
    const least = Math.min(...differences);
    const index = differences.indexOf(least);
    if (index < 0 || (least > MAX_ALIKE_DOUBLINGS && zones.length <= MAX_PLANNED_REGIONS)) return zones;
    const first = at(zones, index);
    const second = at(zones, index + 1);
    zones.splice(index, 2, { start: first.start, end: second.end, classes: [...first.classes, ...second.classes] });
  }
}

/**
 * Plans one region for each group of similar zones. The busiest is planned first, and so gets the space on the fast
 * devices. Returns undefined if the workload is uniform, or if no valid layout of several regions fits.
 */
function planRegions(workload: Workload, cluster: Cluster): Region[] | undefined {
  const merged = mergeSimilarZones(workload);
  if (merged.length < 2) return undefined;
  // Regions leave no gaps, so each zone is extended to the start of the next.
  const zones = merged.map((zone, index) => ({
    ...zone,
    start: index === 0 ? 0 : roundTo(zone.start, BLOCK_BYTES),
    end: merged[index + 1]?.start ?? zone.end,
  }));
  const regions: Region[] = [];
  let { devices } = cluster;
  for (const { start, end, classes } of zones.sort((a, b) => requestDensity(b) - requestDensity(a))) {
    const storedBytes = (workload.storedBytes * (end - start)) / endOf(workload);
    const regionWorkload = { ...workload, storedBytes, zones: [{ start: 0, end: end - start, classes }] };
    const stripes = searchRound(regionWorkload, { ...cluster, devices }, 1 / zones.length);
    if (!stripes) return undefined;
    regions.push({ start, stripes });
    devices = afterStoring([{ start: 0, stripes }], regionWorkload, devices);
  }
  regions.sort((a, b) => a.start - b.start);
  return layoutProblem(regions) ? undefined : regions;
}

/** The layout that holds the most data. Stripes are in proportion to free space, so all servers fill up together. */
function layoutByFreeSpace({ devices, copies }: Cluster): Region[] {
  const usable = withFreeSpace(devices, copies);
  const most = largest(usable, ({ freeBytes }) => freeBytes) || 1;
  const shares = usable.map((device) => ({
    device,
    bytes: Math.max(1, Math.floor((LARGEST_STRIPE_BLOCKS * device.freeBytes) / most)) * BLOCK_BYTES,
  }));
  return [{ start: 0, stripes: stripesOf(shares, copies, usable) }];
}

/**
 * Returns the layout with the best predicted throughput that it finds.
 * If none fits, it returns the one that holds most.
 */
export function planLayout(workload: Workload, cluster: Cluster): Plan {
  const { devices, network, copies } = cluster;
  const [main] = classesOf(workload).sort((a, b) => bytesOf(b) - bytesOf(a));
  if (!main || bytesOf(main) === 0) throw new RangeError('the workload has no reads or writes to plan for');
  const rate = (regions: Region[]): RatedLayout => ({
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
  const fitting = [...searched, ...Object.values(baselines)].filter((rated) => rated.fits);
  const [fastest] = fitting.sort((a, b) => a.prediction.seconds - b.prediction.seconds);
  const single = fastest ?? rate(layoutByFreeSpace(cluster));
  const regions = planRegions(workload, cluster);
  if (regions) {
    const split = rate(regions);
    const clearlyFaster = split.prediction.seconds * MIN_REGION_GAIN < single.prediction.seconds;
    if (split.fits && (clearlyFaster || !single.fits)) return { ...split, baselines };
  }
  return { ...single, baselines };
}
