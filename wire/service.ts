import type { z } from 'zod';
import { BufferPool } from '../base/buffers.js';
import { FsError } from '../base/errno.js';
import type { Args, Awaitable, CallTable, Result } from './calls/table.js';
import type { Connection } from './connection.js';
import { compiled } from './schemas.js';

export const payloadPool = new BufferPool(48 << 20);

export interface RpcRequest {
  readonly connection: Connection;
  /** Valid until the handler has finished. */
  readonly payload: Buffer;
  /** A handler may set this to a buffer of `payloadPool`, whose first `bytes` then follow the result. */
  reply: { buffer: Buffer; bytes: number } | undefined;
}

export type Handlers<T extends CallTable> = {
  [N in keyof T]: (args: Args<T, N>, request: RpcRequest) => Awaitable<Result<T, N>>;
};

/** Answers a peer's calls. */
export type Service = (name: string, args: unknown, request: RpcRequest) => unknown;

export function serve<T extends CallTable>(table: T, handlers: Handlers<T>): Service {
  return (name, args, request) => {
    const call = Object.hasOwn(table, name) ? table[name] : undefined;
    if (!call) throw new FsError('ENOSYS', `no call is named ${name}`);
    const parsed = compiled(call.args).safeParse(args);
    if (!parsed.success) throw new FsError('EINVAL', `bad arguments to ${name}: ${describe(parsed.error)}`);
    return handlers[name]?.(parsed.data as Args<T, string>, request);
  };
}

function describe({ issues: [issue] }: z.ZodError): string {
  return `${issue?.path.join('.')}: ${issue?.message}`;
}
