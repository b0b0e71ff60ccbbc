import { z } from 'zod';

const compiled = new WeakMap<z.ZodType, z.ZodType>();

/** The same schema as straight code, made when it is first used. Every message passes through one. */
export function fast<T>(schema: z.ZodType<T>): z.ZodType<T> {
  let known = compiled.get(schema);
  if (!known) compiled.set(schema, (known = z.compile(schema)));
  return known as z.ZodType<T>;
}
