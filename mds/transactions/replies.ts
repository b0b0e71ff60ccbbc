import type { z } from 'zod';
import type { RequestSlot } from '../../wire/calls/metadata.js';
import { fromBinary, toBinary } from '../../wire/codec.js';
import { decode, keys } from '../keys.js';
import type { Caller } from '../leases/leases.js';
import type { Store } from '../store/contract.js';
import type { Executor } from './executor.js';
import type { Operation } from './transaction.js';

/**
 * Makes a retried call apply only once, even if its first try went to another server. A call's result is stored in the
 * same commit as its changes, under the client's session and slot, and a retry gets that stored result.
 */
export class Replies {
  private readonly running = new Map<string, Promise<unknown>>();

  constructor(
    private readonly store: Store,
    private readonly executor: Executor,
  ) {}

  run<T>(caller: Caller, once: RequestSlot, ino: number, schema: z.ZodType<T>, operation: Operation<T>): Promise<T> {
    const key = keys.reply(caller.connection.peer, once.slot);
    const apply = (): Promise<T> =>
      this.executor.run(
        ino,
        (tx) => {
          const result = operation(tx);
          if (tx.changes.size > 0) tx.putUnclaimed(key, { seq: once.seq, result: toBinary(schema, result) });
          return result;
        },
        caller,
      );
    const applyUnlessDone = async (firstTry: Promise<unknown> | undefined): Promise<T> => {
      await firstTry?.catch(() => {
        // Only the stored reply says whether the first try was applied, so its error does not matter.
      });
      // Wait until the inode is served here and is not on loan. By then the first try is committed, or never will be.
      await this.executor.waitForInode(ino);
      const stored = await this.store.get(key.id);
      const reply = stored && decode(key.schema, stored);
      return reply?.seq === once.seq ? fromBinary(schema, reply.result) : apply();
    };
    const result = once.retried ? applyUnlessDone(this.running.get(key.id)) : apply();
    const finish = (): void => {
      if (this.running.get(key.id) === result) this.running.delete(key.id);
    };
    this.running.set(key.id, result);
    // The caller gets any error through `result`.
    result.then(finish, finish);
    return result;
  }
}
