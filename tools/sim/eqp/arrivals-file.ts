// Reads the user's own load for the EQP experiment from a CSV file.

import { at, required } from '../../../policy/assert.js';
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

/**
 * A row gives a count of requests, gives a rate, or is one single request. The first row decides for the whole file.
 */
type RowKind = 'requests' | 'rate' | 'single';
type AmountCells = Record<'requests' | 'rate', string>;

/** This keeps a rounding error in the times from adding an empty second at the end. */
const ROUNDING_SECONDS = 1e-6;

function kindOf(cells: AmountCells): RowKind {
  if (cells.requests) return 'requests';
  return cells.rate ? 'rate' : 'single';
}

function amountOf(kind: RowKind, cells: AmountCells): number {
  if (kind === 'requests') return parseWholeNumber(cells.requests, 'requests');
  if (kind === 'single') throw new ValueError('this row has a count or rate, but the first has none; fill that in');
  const rate = parseDecimalNumber(cells.rate, 'rate');
  if (rate < 0) throw new ValueError(`rate ${quoteValue(cells.rate)} is below 0`);
  return rate;
}

async function readRows(path: string): Promise<{ kind: RowKind; times: number[]; amounts: number[] }> {
  const times: number[] = [];
  const amounts: number[] = [];
  let kind: RowKind | undefined;
  for await (const rows of csvBatches(path, COLUMNS)) {
    for (const { line, cells } of rows) {
      try {
        kind ??= kindOf(cells);
        times.push(parseTimestamp(cells.time));
        if (kind !== 'single' || kindOf(cells) !== 'single') amounts.push(amountOf(kind, cells));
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

/** Replays a file that has one request in each row. */
function replayRequests(path: string, times: number[]): Omit<Traffic, 'name' | 'arrivalCv'> {
  const sorted = Float64Array.from(times).sort();
  const start = at(sorted, 0);
  const seconds = Math.floor(at(sorted, sorted.length - 1) - start) + 1;
  checkSize(path, seconds, sorted.length);
  let next = 0;
  function* arrivalsIn(second: number): Iterable<number> {
    for (; next < sorted.length; next++) {
      const time = at(sorted, next) - start;
      if (time >= second + 1) return;
      yield time;
    }
  }
  return { seconds, meanRate: sorted.length / seconds, arrivalsIn };
}

/**
 * Spreads each row's requests at random over its interval. A row lasts until the next row's time, and the last row
 * lasts as long as the one before it. Rows with the same time add up.
 */
function spreadRequests(
  path: string,
  kind: RowKind,
  times: number[],
  amounts: number[],
  random: Random,
): Omit<Traffic, 'name' | 'arrivalCv'> {
  const byTime = new Map<number, number>();
  times.forEach((time, index) => addToKey(byTime, time, at(amounts, index)));
  const starts = Float64Array.from(byTime.keys()).sort();
  const first = at(starts, 0);
  const last = at(starts, starts.length - 1);
  // A file with a single time spans 0 seconds, and is refused.
  const end = 2 * last - (starts.at(-2) ?? last);
  const seconds = Math.ceil(end - first - ROUNDING_SECONDS) || 0;
  // The length is checked before an array of that length is made. The number of requests is not known yet.
  checkSize(path, seconds, 1);
  const perSecond = new Float64Array(seconds);
  starts.forEach((start, index) => {
    const from = start - first;
    const to = (starts[index + 1] ?? end) - first;
    const amount = required(byTime.get(start), "a row's amount");
    const rate = kind === 'rate' ? amount : amount / (to - from);
    for (let second = Math.floor(from); second < Math.min(to, seconds); second++) {
      addTo(perSecond, second, rate * (Math.min(to, second + 1) - Math.max(from, second)));
    }
  });
  const requests = sum(perSecond);
  checkSize(path, seconds, Math.round(requests));
  // Fractions of a request carry over to the next second. Starting at a half rounds the total to the nearest.
  let owed = 0.5;
  function arrivalsIn(second: number): Iterable<number> {
    owed += at(perSecond, second);
    const count = Math.floor(owed);
    owed -= count;
    return Float64Array.from({ length: count }, () => second + random.next()).sort();
  }
  return { seconds, meanRate: requests / seconds, arrivalsIn };
}

/** Reads a CSV file with a `time` for each request, or with a `time` and the `requests` or the `rate` from then on. */
export async function readTraffic(path: string, random: Random): Promise<Traffic> {
  const { kind, times, amounts } = await readRows(path);
  if (kind === 'single') return { name: 'file, one request a row', arrivalCv: 1, ...replayRequests(path, times) };
  return { name: `file, ${kind} by interval`, arrivalCv: 1, ...spreadRequests(path, kind, times, amounts, random) };
}
