import { addTo, addToKey, sum } from '../../../policy/numbers.js';
import type { Random } from '../../../policy/random.js';
import { csvBatches } from '../../formats/input/csv.js';
import { InputError, quoteValue, ValueError, withLocation } from '../../formats/input/errors.js';
import { parseDecimalNumber, parseWholeNumber } from '../../formats/input/numbers.js';
import { parseTimestamp } from '../../formats/input/times.js';
import { MAX_REQUESTS, MAX_SECONDS, MIN_SECONDS } from './limits.js';
import type { Traffic } from './loads.js';

const MAX_ROWS = 10_000_000;
const COLUMNS = {
  required: ['time'],
  optional: ['requests', 'rate'],
  aliases: {
    time: ['timestamp', 'seconds', 'second'],
    requests: ['count', 'arrivals', 'ops'],
    rate: ['requests/s', 'rps', 'iops'],
  },
} as const;

type Kind = 'requests' | 'rate' | 'single';

function amountOf(kind: Kind, cells: Record<'requests' | 'rate', string>): number {
  if (kind === 'requests') return parseWholeNumber(cells.requests, 'requests');
  if (kind === 'single') throw new ValueError('this row has a count or rate, but the first has none; fill that in');
  const rate = parseDecimalNumber(cells.rate, 'rate');
  if (rate < 0) throw new ValueError(`rate ${quoteValue(cells.rate)} is below 0`);
  return rate;
}

async function readRows(path: string): Promise<{ kind: Kind; times: number[]; amounts: number[] }> {
  const [times, amounts]: [number[], number[]] = [[], []];
  let kind: Kind | undefined;
  for await (const rows of csvBatches(path, COLUMNS)) {
    for (const { line, cells } of rows) {
      try {
        kind ??= cells.requests ? 'requests' : cells.rate ? 'rate' : 'single';
        times.push(parseTimestamp(cells.time));
        if (kind !== 'single' || cells.requests || cells.rate) amounts.push(amountOf(kind, cells));
        if (times.length > MAX_ROWS)
          throw new ValueError(`there are over ${MAX_ROWS} rows; give counts for each second`);
      } catch (error) {
        throw withLocation(error, path, line);
      }
    }
  }
  if (!kind) throw new InputError(path, undefined, 'there are no rows below the header');
  return { kind, times, amounts };
}

function checkSize(path: string, seconds: number, requests: number): void {
  const refuse = (cause: string): never => {
    throw new InputError(path, undefined, cause);
  };
  if (seconds > MAX_SECONDS)
    refuse(`the times span ${seconds} s, over 7 days; give them in seconds, or give a shorter stretch`);
  if (seconds < MIN_SECONDS)
    refuse(`the times span ${seconds} s; at least ${MIN_SECONDS} s are needed, and a plain number counts as seconds`);
  if (requests > MAX_REQUESTS) refuse(`there are over ${MAX_REQUESTS} requests; give a shorter stretch`);
  if (requests < 1) refuse('there is no request in it');
}

function replay(path: string, times: number[]): Omit<Traffic, 'name' | 'arrivalCv'> {
  const sorted = Float64Array.from(times).sort();
  const start = sorted[0] ?? 0;
  const seconds = Math.floor((sorted.at(-1) ?? 0) - start) + 1;
  checkSize(path, seconds, sorted.length);
  let next = 0;
  function* arrivalsIn(second: number): Iterable<number> {
    for (let at; (at = (sorted[next] ?? Infinity) - start) < second + 1; next++) yield at;
  }
  return { seconds, meanRate: sorted.length / seconds, arrivalsIn };
}

/** A row lasts until the next time, and the last as long as the one before it. Rows with one time add up. */
function spread(
  path: string,
  kind: Kind,
  times: number[],
  amounts: number[],
  random: Random,
): Omit<Traffic, 'name' | 'arrivalCv'> {
  const byTime = new Map<number, number>();
  times.forEach((time, index) => addToKey(byTime, time, amounts[index] ?? 0));
  const starts = Float64Array.from(byTime.keys()).sort();
  const [first = 0, last = 0] = [starts[0], starts.at(-1)];
  const end = 2 * last - (starts.at(-2) ?? last);
  const seconds = Math.ceil(end - first - 1e-6) || 0;
  checkSize(path, seconds, 1);
  const perSecond = new Float64Array(seconds);
  starts.forEach((start, index) => {
    const [from, to] = [start - first, (starts[index + 1] ?? end) - first];
    const rate = (byTime.get(start) ?? 0) / (kind === 'rate' ? 1 : to - from);
    for (let second = Math.floor(from); second < Math.min(to, seconds); second++) {
      addTo(perSecond, second, rate * (Math.min(to, second + 1) - Math.max(from, second)));
    }
  });
  const requests = sum(perSecond);
  checkSize(path, seconds, Math.round(requests));
  let owed = 0.5;
  function arrivalsIn(second: number): Iterable<number> {
    owed += perSecond[second] ?? 0;
    const count = Math.floor(owed);
    owed -= count;
    return Float64Array.from({ length: count }, () => second + random.next()).sort();
  }
  return { seconds, meanRate: requests / seconds, arrivalsIn };
}

/** A CSV file with a `time` for each request, or with a `time` and the `requests` or the `rate` from then on. */
export async function readTraffic(path: string, random: Random): Promise<Traffic> {
  const { kind, times, amounts } = await readRows(path);
  if (kind === 'single') return { name: 'file, one request a row', arrivalCv: 1, ...replay(path, times) };
  return { name: `file, ${kind} by interval`, arrivalCv: 1, ...spread(path, kind, times, amounts, random) };
}
