import { quoteValue, ValueError } from './errors.js';

const DIGITS = /^\d{1,15}$/;
const DECIMAL = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
/** Groups of three digits, the separator, and perhaps a fraction after another sign. */
const GROUPED = /^([-+]?[1-9]\d{0,2}([,.'’_\s])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?$/;

function ungrouped(text: string): number {
  const [, whole, separator = '', fraction = '0'] = GROUPED.exec(text) ?? [];
  if (whole !== undefined) return Number(`${whole.replaceAll(separator, '')}.${fraction}`);
  const pointed = text.replace(',', '.');
  return DECIMAL.test(pointed) ? Number(pointed) : NaN;
}

/** A count such as `4096`, `4096.0`, `4,096` or `4 096`. `name` is what a message calls it. */
export function parseWholeNumber(text: string, name: string): number {
  if (DIGITS.test(text)) return Number(text);
  if (/^[1-9]\d{0,2}\.000$/.test(text)) {
    throw new ValueError(`${name} ${quoteValue(text)} may be a decimal or thousands; write it with digits only`);
  }
  if (/^\d[.,]\d{1,5}E\+\d+$/.test(text)) {
    throw new ValueError(`${name} ${quoteValue(text)} was rounded by a spreadsheet; export it with all its digits`);
  }
  const value = /^0x[\da-f]+$/i.test(text) ? Number(text) : ungrouped(text);
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw new ValueError(text ? `${name} ${quoteValue(text)} is not a whole number from 0 to 2^53` : `${name} is empty`);
}

/** A number with a decimal point or comma. `1,234` is refused: it is 1.234 in one country and 1234 in the next. */
export function parseDecimalNumber(text: string, name: string): number {
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    throw new ValueError(
      `${name} ${quoteValue(text)} may be a decimal or thousands; use a decimal point and no grouping`,
    );
  }
  const value = DECIMAL.test(text) ? Number(text) : ungrouped(text);
  if (Number.isFinite(value)) return value;
  throw new ValueError(text ? `${name} ${quoteValue(text)} is not a number` : `${name} is empty`);
}
