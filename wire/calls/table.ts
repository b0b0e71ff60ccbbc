// Every RPC call is a row in one of this folder's tables: metadata.ts for the namespace, cluster.ts for membership and
// administration, and data.ts for data servers. A row has the schemas of the call's arguments and of its result. They
// give the caller and the handler their types, and validate what arrives. To add a call, add a row and its handler.
import type { z } from 'zod';

export interface Call<A = unknown, R = unknown> {
  args: z.ZodType<A>;
  result: z.ZodType<R>;
}

export type CallTable = Record<string, Call>;
export type Args<T extends CallTable, N extends keyof T> = z.infer<T[N]['args']>;
export type Result<T extends CallTable, N extends keyof T> = z.infer<T[N]['result']>;

export function call<A extends z.ZodType, R extends z.ZodType>(args: A, result: R): { args: A; result: R } {
  return { args, result };
}
