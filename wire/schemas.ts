import { z } from 'zod';

const cache = new WeakMap<z.ZodType, z.ZodType>();

/** The same schema as straight code, made when it is first used. Every message passes through one. */
export function compiled<T>(schema: z.ZodType<T>): z.ZodType<T> {
  let known = cache.get(schema);
  if (!known) cache.set(schema, (known = z.compile(schema)));
  return known as z.ZodType<T>;
}
