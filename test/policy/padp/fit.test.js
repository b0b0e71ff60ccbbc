import t from 'tap';
import { byKind } from '../../../dist/policy/costs.js';
import { DeviceDrift } from '../../../dist/policy/padp/drift.js';
import { fitCost, MAX_BYTES_PER_SECOND } from '../../../dist/policy/padp/fit.js';
import { KiB, MiB, near, seeded } from './fixtures.js';

const HDD = { alphaSeconds: 0.005, bytesPerSecond: 20e6 };
const SIZES = [4 * KiB, 32 * KiB, 256 * KiB, MiB];

function samples({ alphaSeconds, bytesPerSecond }, count, noise = 0, sizes = SIZES) {
  const random = seeded(count);
  return Array.from({ length: count }, (_, at) => {
    const bytes = sizes[at % sizes.length];
    return { bytes, seconds: (alphaSeconds + bytes / bytesPerSecond) * (1 + noise * (2 * random() - 1)) };
  });
}
const close = (found, { alphaSeconds, bytesPerSecond }, tolerance) =>
  near(found.alphaSeconds, alphaSeconds, tolerance) && near(found.bytesPerSecond, bytesPerSecond, tolerance);

t.test('a fit finds α and β, and reports the noise as its error', async (t) => {
  t.ok(close(fitCost(samples(HDD, 8)), HDD, 1e-9));
  const fit = fitCost(samples(HDD, 200, 0.2));
  t.ok(close(fit, HDD, 0.05));
  t.ok(near(fit.relativeError, 0.2 / Math.sqrt(3), 0.15));
});

t.test('stalls are left out of a fit, and counted', async (t) => {
  const stalled = samples(HDD, 70, 0.05).map((sample, at) => (at % 7 ? sample : { ...sample, seconds: 0.5 }));
  const fit = fitCost(stalled);
  t.ok(close(fit, HDD, 0.05));
  t.equal(fit.outliers, 10);
});

t.test('odd samples give costs that can be used', async (t) => {
  const line = (...points) => fitCost(points.map(([bytes, seconds]) => ({ bytes, seconds })));
  t.equal(line([4096, 0.0011], [MiB, 0.001]).bytesPerSecond, MAX_BYTES_PER_SECOND, 'time that falls with size');
  t.equal(line([1000, 0.9], [2000, 2], [4000, 4.2]).alphaSeconds, 0, 'a line that starts below zero');
  t.match(line([1000, 0.5], [1000, 0.5]), { alphaSeconds: 0, bytesPerSecond: 2000 }, 'one size');
  t.throws(() => line(), /at least one sample/);
});

/** Returns a function that feeds random reads to the drift tracker of one HDD, and returns its slowdown. */
function newDriftTracker() {
  const drift = new DeviceDrift(byKind(() => HDD));
  return (reads) => {
    for (const { bytes, seconds } of reads) drift.observe('read', 'random', bytes, seconds);
    return drift.slowdown;
  };
}

t.test('the drift follows a disk that slows down and recovers', async (t) => {
  const slowdownAfter = newDriftTracker();
  const worn = { alphaSeconds: 3 * HDD.alphaSeconds, bytesPerSecond: HDD.bytesPerSecond / 3 };
  t.equal(slowdownAfter(samples(worn, 5)), 1, 'a few requests show no slowdown yet');
  t.ok(near(slowdownAfter(samples(worn, 500, 0.1)), 3, 0.05));
  t.ok(near(slowdownAfter(samples(worn, 300, 0.1, [MiB])), 3, 0.05), 'also from requests of one size');
  t.ok(near(slowdownAfter(samples(HDD, 600, 0.1)), 1, 0.05));
});

t.test('one stall is not a slow disk', async (t) => {
  t.ok(newDriftTracker()([...samples(HDD, 400, 0.1), { bytes: 4 * KiB, seconds: 30 }]) < 1.4);
});
