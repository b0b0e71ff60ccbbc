import fc from 'fast-check';
import t from 'tap';
import { paperCost, paperPlan } from '../../../dist/policy/padp/paper.js';
import { KiB, MiB } from './fixtures.js';

const cost = (alphaMs, megabytesPerSecond) => ({
  alphaSeconds: alphaMs / 1e3,
  bytesPerSecond: megabytesPerSecond * 1e6,
});
const SSD = cost(0.1, 400);

function system(hddCount, ssdCount, processes, processesPerNode, requestBytes, hdd, ssd, network, connectSeconds = 0) {
  const counts = { hddCount, ssdCount, processes, processesPerNode };
  return { ...counts, requestBytes, hdd, ssd, networkBytesPerSecond: network * 1e6, connectSeconds };
}

t.test('the reference values', async (t) => {
  for (const [given, ...expected] of [
    [system(4, 4, 8, 1, 512 * KiB, cost(0.3, 100), SSD, 1250), 8, 120, '4.0440', '8.0623'],
    [system(4, 4, 8, 1, 512 * KiB, cost(0.3, 100), SSD, 117), 12, 116, '11.5050', '12.1240'],
    [system(6, 2, 8, 1, 512 * KiB, cost(5, 100), SSD, 1250), 0, 256, '7.7206', '45.6623'],
    [system(6, 2, 8, 1, 8 * MiB, cost(5, 100), SSD, 1250), 312, 3160, '86.2684', '130.5970'],
    [system(4, 4, 16, 2, 128 * KiB, cost(5, 100), SSD, 117), 0, 32, '7.3918', '84.8620'],
    [system(4, 4, 8, 1, 512 * KiB, SSD, SSD, 1250), 64, 64, '2.5302', '2.5302'],
  ]) {
    const plan = paperPlan(given);
    const milliseconds = [plan, plan.equal].map(({ cost }) => (cost.totalSeconds * 1e3).toFixed(4));
    t.same([plan.hddStripe / KiB, plan.ssdStripe / KiB, ...milliseconds], expected);
  }
});

/** T, written out again so that the oracle shares no code with the planner. */
function total(given, h, s) {
  const { hddCount: m, ssdCount: n, processes: p, processesPerNode: c, hdd, ssd } = given;
  const k = (h ? m : 0) + (s ? n : 0);
  const device = ({ alphaSeconds, bytesPerSecond }, bytes) => (bytes ? alphaSeconds + bytes / bytesPerSecond : 0);
  const transfer = Math.max(c * (m * h + n * s), p * h, p * s) / given.networkBytesPerSecond;
  return Math.max(c * k, p) * given.connectSeconds + transfer + p * Math.max(device(hdd, h), device(ssd, s));
}

/** Every pair of stripes up to twice the request: the nearest round, the larger of two, and its lowest cost. */
function gridSearch(given) {
  const { hddCount: m, ssdCount: n, requestBytes } = given;
  const limit = 2 * requestBytes + 4096;
  let best = { distance: Infinity };
  for (let h = 0; h <= (m && limit); h += 4096) {
    for (let s = h ? 0 : 4096; s <= (n && limit); s += 4096) {
      const round = m * h + n * s;
      const distance = Math.abs(round - requestBytes - 0.25);
      const seconds = total(given, h, s);
      if (distance < best.distance || (round === best.round && seconds < best.seconds))
        best = { distance, round, seconds };
    }
  }
  return best;
}

t.test('the plan equals a search of the whole grid', async (t) => {
  const between = (min, max) => fc.integer({ min, max });
  const costs = fc.tuple(between(0, 800), between(10, 900)).map(([alpha, rate]) => cost(alpha / 100, rate));
  const request = fc.oneof(
    between(1, 128).map((blocks) => blocks * 4096),
    between(1, 512 * KiB),
  );
  const connect = fc.constantFrom(0, 1e-5, 1e-3);
  const systems = fc
    .tuple(
      between(0, 9),
      between(0, 9),
      between(4, 64),
      between(1, 4),
      request,
      costs,
      costs,
      between(50, 5000),
      connect,
    )
    .filter(([m, n]) => m + n > 0)
    .map((values) => system(...values));
  const agrees = fc.property(systems, (given) => {
    const { hddStripe, ssdStripe, roundBytes, cost } = paperPlan(given);
    const best = gridSearch(given);
    const rounds = [roundBytes, given.hddCount * hddStripe + given.ssdCount * ssdStripe];
    const times = [cost.totalSeconds, total(given, hddStripe, ssdStripe)];
    return (
      rounds.every((round) => round === best.round) && times.every((time) => Math.abs(time / best.seconds - 1) < 1e-12)
    );
  });
  t.doesNotThrow(() => fc.assert(agrees, { seed: 2014, numRuns: 500 }));
});

t.test('an "SSD" that is slower gets the smaller stripe', async (t) => {
  t.match(paperPlan(system(4, 4, 8, 1, 512 * KiB, SSD, cost(0.3, 100), 1250)), {
    hddStripe: 120 * KiB,
    ssdStripe: 8 * KiB,
  });
});

t.test('only servers with a stripe are connected to', async (t) => {
  const given = system(6, 2, 4, 4, 512 * KiB, cost(5, 100), SSD, 1250, 1);
  t.equal(paperCost(given, 64 * KiB, 64 * KiB).connectSeconds, 32);
  t.equal(paperCost(given, 0, 256 * KiB).connectSeconds, 8);
});
