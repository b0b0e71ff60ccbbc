import t from 'tap';
import { CostEstimator, DeviceDrift, fitCost, MAX_BYTES_PER_SECOND } from '../../../dist/policy/padp/fit.js';
import { device, KiB, MiB, near, seeded } from './fixtures.js';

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
function observe(estimator, requests) {
  for (const { bytes, seconds } of requests) estimator.observe(bytes, seconds);
}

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

t.test('an estimator follows a disk that slows down and recovers', async (t) => {
  const estimator = new CostEstimator(HDD, 50);
  const worn = { alphaSeconds: 0.01, bytesPerSecond: 4e6 };
  observe(estimator, samples(worn, 5));
  t.same([estimator.estimate(), estimator.slowdown], [HDD, 1], 'a few requests say nothing');
  observe(estimator, samples(worn, 500, 0.1));
  t.ok(close(estimator.estimate(), worn, 0.1));
  t.ok(estimator.slowdown > 2);
  observe(estimator, samples(HDD, 600, 0.1));
  t.ok(close(estimator.estimate(), HDD, 0.1));
  t.ok(near(estimator.slowdown, 1, 0.05));
});

t.test('one stall is not a slow disk', async (t) => {
  const estimator = new CostEstimator(HDD);
  observe(estimator, samples(HDD, 400, 0.1));
  estimator.observe(4 * KiB, 30);
  t.ok(estimator.slowdown < 1.1);
});

t.test('requests of one size and kind scale all the costs of a device', async (t) => {
  const drift = new DeviceDrift(device('a', 5, 20).costs);
  const third = { alphaSeconds: 0.015, bytesPerSecond: 20e6 / 3 };
  for (const { bytes, seconds } of samples(third, 300, 0.1, [MiB])) drift.observe('read', 'random', bytes, seconds);
  t.ok(near(drift.slowdown, 3, 0.03));
  t.ok(close(drift.costs().read.random, third, 0.03));
  t.ok(close(drift.costs().write.random, third, 0.03));
});
