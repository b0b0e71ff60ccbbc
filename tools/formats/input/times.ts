import { quoteValue, ValueError } from './errors.js';
import { parseDecimalNumber } from './numbers.js';

/** Captures the date, the time of day, the fraction of a second, AM or PM, and the time zone. */
const DATE_TIME =
  /^(\d{4}[-/]\d\d[-/]\d\d)[T ](\d\d?:\d\d(?::\d\d)?)([.,]\d+)? ?([AP]M)? ?((?:Z|[A-Z]{2}[TC])?(?:[-+]\d\d?(?::?\d\d)?)?)$/i;

/** Parses a number of seconds, or a date and time like those of ISO 8601, which is in UTC unless it names a zone. */
export function parseTimestamp(text: string): number {
  const [, date, clock, fraction = '', amOrPm = '', zone] = DATE_TIME.exec(text) ?? [];
  if (date === undefined && !/\d[-/:]\d/.test(text)) return parseDecimalNumber(text, 'time');
  // The fraction is added separately, because a Date has only milliseconds and requests can be microseconds apart.
  const whole = date === undefined ? NaN : Date.parse(`${date} ${clock} ${amOrPm} ${zone || 'UTC'}`) / 1000;
  if (Number.isFinite(whole)) return whole + Number(`0${fraction.replace(',', '.')}`);
  throw new ValueError(`time ${quoteValue(text)} is neither seconds nor a time like 2024-03-01 14:30:00`);
}
