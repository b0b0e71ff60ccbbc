import { quoteValue, ValueError } from './errors.js';
import { parseDecimalNumber } from './numbers.js';

/** Date, clock, fraction of a second, half of the day, and zone. */
const DATED =
  /^(\d{4}[-/]\d\d[-/]\d\d)[T ](\d\d?:\d\d(?::\d\d)?)([.,]\d+)? ?([AP]M)? ?((?:Z|[A-Z]{2}[TC])?(?:[-+]\d\d?(?::?\d\d)?)?)$/i;

/** Seconds, or a time like those of ISO 8601, which is UTC unless it names a zone. */
export function parseTimestamp(text: string): number {
  const [, date, clock, fraction = '', half = '', zone] = DATED.exec(text) ?? [];
  if (date === undefined && !/\d[-/:]\d/.test(text)) return parseDecimalNumber(text, 'time');
  // The fraction is added apart, since a Date ends at milliseconds and requests can be microseconds apart.
  const whole = date === undefined ? NaN : Date.parse(`${date} ${clock} ${half} ${zone || 'UTC'}`) / 1000;
  if (Number.isFinite(whole)) return whole + Number(`0${fraction.replace(',', '.')}`);
  throw new ValueError(`time ${quoteValue(text)} is neither seconds nor a time like 2024-03-01 14:30:00`);
}
