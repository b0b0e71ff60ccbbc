// Reads and validates the file of servers and users that `motley qos plan` takes.
import { z } from 'zod';
import { JsonError, parseJson } from '../../../base/text.js';
import { at } from '../../../policy/assert.js';
import { escapeControls } from '../../cli/output.js';
import { InputError } from '../../formats/input/errors.js';
import { readText } from '../../formats/input/text.js';

/** Every step lists all the users so far, so the output grows with the square of their number. */
const MAX_USERS = 200;
const MAX_SERVERS = 1000;

const CAPACITY_MESSAGE = 'must be 0, or a number from 1e-9 to 1e18';
const RATIO_MESSAGE = 'must be a number from 0 to 1';
const id = z
  .union([z.string().min(1), z.int()], 'must be a name or a whole number')
  .transform((name) => String(name).normalize())
  .optional();
const capacity = z
  .number(CAPACITY_MESSAGE)
  .refine((value) => value === 0 || (value >= 1e-9 && value <= 1e18), CAPACITY_MESSAGE)
  .default(0);

/** The schema of a list whose entries have unique ids. An entry without an id gets its position, counted from 1. */
function listOf<Item extends z.ZodType<{ id?: string | undefined }>>(item: Item, maxEntries: number) {
  const message = `must be a list of 1 to ${maxEntries} entries`;
  return z
    .array(item, message)
    .min(1, message)
    .max(maxEntries, message)
    .transform((items) => items.map((entry, index) => ({ ...entry, id: entry.id ?? String(index + 1) })))
    .refine((items) => new Set(items.map((entry) => entry.id)).size === items.length, 'has an id twice; rename one');
}

const schema = z.strictObject({
  servers: listOf(
    z
      .strictObject({ id, hdd: capacity, ssd: capacity })
      .refine(({ hdd, ssd }) => hdd + ssd > 0, 'needs "hdd" or "ssd" above 0'),
    MAX_SERVERS,
  ),
  users: listOf(
    z.strictObject({ id, hitRatio: z.number(RATIO_MESSAGE).min(0, RATIO_MESSAGE).max(1, RATIO_MESSAGE) }),
    MAX_USERS,
  ),
  expectedUsers: z.int('must be a whole number').optional(),
});

export type PlanInput = z.infer<typeof schema>;

const EXAMPLE =
  '{"servers": [{"id": "a", "hdd": 800, "ssd": 1500}], "users": [{"id": "ci", "hitRatio": 0.4}], "expectedUsers": 3}';

function parseInputJson(path: string, text: string): unknown {
  if (!text.trim()) throw new InputError(path, undefined, `the file is empty; write it like ${EXAMPLE}`);
  try {
    return parseJson(text);
  } catch (error) {
    if (!(error instanceof JsonError)) throw error;
    const remedy = 'use straight double quotes, no comments and no comma after a last entry';
    throw new InputError(path, error.line, `this is not JSON (${escapeControls(error.cause.message)}); ${remedy}`);
  }
}

/** Does not match a number like `1.500`, which means 1500 in some countries. */
const PLAIN_NUMBER = /^(?![1-9]\d{0,2}\.\d{3}$)\d+(\.\d+)?$/;
const KEYS = ['servers', 'users', 'expectedUsers', 'id', 'hdd', 'ssd', 'hitRatio'];

/** The entries of the lists are at this depth, and a valid file has no objects below them. */
const ENTRY_DEPTH = 2;

/** Accepts `HitRatio`, `hit_ratio` and `hit ratio` for `hitRatio`, and a capacity or a ratio in quotes for a number. */
function normalize(path: string, value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null || depth > ENTRY_DEPTH) return value;
  if (Array.isArray(value)) return value.map((item) => normalize(path, item, depth + 1));
  const entries = new Map<string, unknown>();
  for (const [written, item] of Object.entries(value)) {
    const key = KEYS.find((known) => known.toLowerCase() === written.toLowerCase().replace(/[-_\s]/g, '')) ?? written;
    if (entries.has(key)) throw new InputError(path, undefined, `one entry has "${key}" in two spellings; remove one`);
    const isNumber = key !== 'id' && typeof item === 'string' && PLAIN_NUMBER.test(item.trim());
    entries.set(key, isNumber ? Number(item) : normalize(path, item, depth + 1));
  }
  return Object.fromEntries(entries);
}

export async function readPlanInput(path: string): Promise<PlanInput> {
  const { data, error } = schema.safeParse(normalize(path, parseInputJson(path, await readText(path))));
  if (error) {
    // A misspelt key also shows as a missing one; the misspelling is the better clue.
    const issue = error.issues.find(({ code }) => code === 'unrecognized_keys') ?? at(error.issues, 0);
    const place = z.core.toDotPath(issue.path) || 'top level';
    throw new InputError(path, undefined, escapeControls(`${place}: ${issue.message}; a file looks like ${EXAMPLE}`));
  }
  if (data.expectedUsers !== undefined && data.expectedUsers < data.users.length) {
    throw new InputError(
      path,
      undefined,
      `expectedUsers is below the ${data.users.length} users listed; raise it or leave it out`,
    );
  }
  return data;
}
