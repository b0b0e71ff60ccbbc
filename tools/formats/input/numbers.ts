import { quoteValue, ValueError } from './errors.js';

const DIGITS = /^\d{1,15}$/;
const DECIMAL = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
/**
 * Matches a number with thousands separators, such as `1,234.5` or `1 234,5`. It captures the whole part, the
 * separator, and the fraction, whose decimal mark must differ from the separator.
 */
const GROUPED = /^([-+]?[1-9]\d{0,2}([,.'’_\s])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?$/;

/** Parses a number that may have thousands separators or a decimal comma. Returns NaN if the text is not a number. */
function parseLocalized(text: string): number {
  const [, whole, separator = '', fraction = '0'] = GROUPED.exec(text) ?? [];
  if (whole !== undefined) return Number(`${whole.replaceAll(separator, '')}.${fraction}`);
  const withPoint = text.replace(',', '.');
  return DECIMAL.test(withPoint) ? Number(withPoint) : NaN;
}

/** Parses a count such as `4096`, `4096.0`, `4,096` or `4 096`. An error message calls the value `name`. */
export function parseWholeNumber(text: string, name: string): number {
  if (DIGITS.test(text)) return Number(text);
  if (/^[1-9]\d{0,2}\.000$/.test(text)) {
    throw new ValueError(`${name} ${quoteValue(text)} may be a decimal or thousands; write it with digits only`);
  }
  if (/^\d[.,]\d{1,5}E\+\d+$/.test(text)) {
    throw new ValueError(`${name} ${quoteValue(text)} was rounded by a spreadsheet; export it with all its digits`);
  }
  const value = /^0x[\da-f]+$/i.test(text) ? Number(text) : parseLocalized(text);
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw new ValueError(text ? `${name} ${quoteValue(text)} is not a whole number from 0 to 2^53` : `${name} is empty`);
}

/**
 * Parses a number with a decimal point or comma. It refuses `1,234`, which is 1.234 in some countries and 1234 in
 * others.
 */
export function parseDecimalNumber(text: string, name: string): number {
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    throw new ValueError(
      `${name} ${quoteValue(text)} may be a decimal or thousands; use a decimal point and no grouping`,
    );
  }
  const value = DECIMAL.test(text) ? Number(text) : parseLocalized(text);
  if (Number.isFinite(value)) return value;
  throw new ValueError(text ? `${name} ${quoteValue(text)} is not a number` : `${name} is empty`);
}
