import type { z } from 'zod';
import { BufferPool } from '../base/buffers.js';
import { FsError } from '../base/errno.js';
import type { Awaitable } from '../base/timing.js';
import { at, required } from '../policy/assert.js';
import type { Args, Call, CallTable, Result } from './calls/table.js';
import type { Connection } from './connection.js';
import { compiled } from './schemas.js';

export const payloadPool = new BufferPool(48 << 20);

export interface RpcRequest {
  readonly connection: Connection;
  /** If the arguments have come in a binary header, the call against whose schema its decoder has checked them. */
  readonly validatedAs: Call | undefined;
  /** The payload is valid only until the handler has finished. Its buffer then returns to the pool. */
  readonly payload: Buffer;
  /**
   * A handler may set this to a buffer from `payloadPool`. The connection sends its first `bytes` as the reply's
   * payload, and releases it.
   */
  reply: { buffer: Buffer; bytes: number } | undefined;
}

export type Handlers<T extends CallTable> = {
  [N in keyof T]: (args: Args<T, N>, request: RpcRequest) => Awaitable<Result<T, N>>;
};

/** Answers a peer's calls. */
export type Service = (name: string, args: unknown, request: RpcRequest) => unknown;

/** Builds a service that validates each call's arguments against `table` before it runs the handler. */
export function serve<T extends CallTable>(table: T, handlers: Handlers<T>): Service {
  const rows = new Map(Object.entries(table).map(([name, call]) => [name, { call, handler: handlers[name] }]));
  return (name, args, request) => {
    const row = rows.get(name);
    if (!row) throw new FsError('ENOSYS', `no call is named ${name}`);
    const { call, handler } = row;
    if (request.validatedAs !== call) {
      const parsed = compiled(call.args).safeParse(args);
      if (!parsed.success) throw new FsError('EINVAL', `bad arguments to ${name}: ${describe(parsed.error)}`);
      args = parsed.data;
    }
    return required(handler, 'the handler of a call')(args as Args<T, string>, request);
  };
}

function describe({ issues }: z.ZodError): string {
  const { path, message } = at(issues, 0);
  return `${path.join('.')}: ${message}`;
}
