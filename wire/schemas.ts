import { z } from 'zod';

const cache = new WeakMap<z.ZodType, z.ZodType>();

/** Returns the schema compiled to plain code, for speed, since every message is validated. It compiles on first use. */
export function compiled<T>(schema: z.ZodType<T>): z.ZodType<T> {
  let known = cache.get(schema);
  if (!known) {
    known = z.compile(schema);
    cache.set(schema, known);
  }
  return known as z.ZodType<T>;
}
