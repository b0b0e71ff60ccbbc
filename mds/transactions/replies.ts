import type { z } from 'zod';
import type { RequestSlot } from '../../wire/calls/metadata.js';
import { decode, keys } from '../keys.js';
import type { Store } from '../store/contract.js';
import type { Executor } from './executor.js';
import type { Operation } from './transaction.js';

/** Makes a retried call apply once, also when another server took the first. */
export class Replies {
  private readonly running = new Map<string, Promise<unknown>>();

  constructor(
    private readonly store: Store,
    private readonly executor: Executor,
  ) {}

  run<T>(session: string, once: RequestSlot, ino: number, schema: z.ZodType<T>, operation: Operation<T>): Promise<T> {
    const key = keys.reply(session, once.slot);
    const apply = (): Promise<T> =>
      this.executor.run(ino, (tx) => {
        const result = operation(tx);
        if (tx.changes.size > 0) tx.putUnclaimed(key, { seq: once.seq, result });
        return result;
      });
    const applyUnlessDone = async (first: Promise<unknown> | undefined): Promise<T> => {
      await first?.catch(() => {});
      // Once the inode is ours and not on loan, the first call has been committed or never will be.
      await this.executor.run(ino, (tx) => tx.get(keys.inode(ino)));
      const stored = await this.store.get(key.id);
      const reply = stored && decode(key.schema, stored);
      return reply?.seq === once.seq ? schema.parse(reply.result) : apply();
    };
    const result = once.retried ? applyUnlessDone(this.running.get(key.id)) : apply();
    const finish = (): boolean => this.running.get(key.id) === result && this.running.delete(key.id);
    this.running.set(key.id, result);
    result.then(finish, finish);
    return result;
  }
}
