import type { z } from 'zod';

export interface Call<A = unknown, R = unknown> {
  args: z.ZodType<A>;
  result: z.ZodType<R>;
}

/** One table gives a caller's stubs and a server's handlers their types, and checks what arrives. */
export type CallTable = Record<string, Call>;
export type Args<T extends CallTable, N extends keyof T> = z.infer<T[N]['args']>;
export type Result<T extends CallTable, N extends keyof T> = z.infer<T[N]['result']>;
export type Awaitable<T> = T | Promise<T>;

export function call<A extends z.ZodType, R extends z.ZodType>(args: A, result: R): { args: A; result: R } {
  return { args, result };
}
