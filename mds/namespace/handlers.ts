import type { z } from 'zod';
import { namespaceCalls, type NamespaceCalls, type RequestSlot } from '../../wire/calls/metadata.js';
import type { Handlers, RpcRequest } from '../../wire/service.js';
import type { Executor } from '../transactions/executor.js';
import type { Replies } from '../transactions/replies.js';
import type { Transaction } from '../transactions/transaction.js';
import { attributeOperations } from './attributes.js';
import type { Context, Services } from './context.js';
import { copyOperations } from './copies.js';
import { fileOperations } from './files.js';
import { learningOperations } from './learning.js';
import type { Listing } from './listing.js';
import { lockOperations } from './locks.js';
import { migrationOperations } from './migrations.js';
import { nameOperations } from './names.js';
import { repairOperations } from './repairs.js';

const operations = {
  ...nameOperations,
  ...attributeOperations,
  ...fileOperations,
  ...copyOperations,
  ...migrationOperations,
  ...lockOperations,
  ...learningOperations,
  ...repairOperations,
};

export interface NamespaceDeps {
  executor: Executor;
  replies: Replies;
  listing: Listing;
  services: Services;
  /** Makes what is committed survive a power cut. */
  sync: () => Promise<void>;
  /** Has every server forget the templates that it knows. */
  invalidateTemplates: () => Promise<void>;
}

type RoutedArgs = { ino: number; once?: RequestSlot };
type AnyOperation = (tx: Transaction, args: RoutedArgs, context: Context) => unknown;

/** Most calls are one operation in one transaction. */
function transactionalHandlers({
  executor,
  replies,
  services,
}: NamespaceDeps): Pick<Handlers<NamespaceCalls>, keyof typeof operations> {
  const contexts = new WeakMap<object, Context>();
  const handlers = Object.entries(operations as unknown as Record<keyof typeof operations, AnyOperation>).map(
    ([name, operation]) => {
      const result: z.ZodType = namespaceCalls[name as keyof typeof operations].result;
      const handler = (args: RoutedArgs, { connection }: RpcRequest): Promise<unknown> => {
        const context = contexts.get(connection) ?? { ...services, session: connection.peer };
        contexts.set(connection, context);
        services.sessions.recordActivity(connection);
        const run = (tx: Transaction): unknown => operation(tx, args, context);
        return args.once ? replies.run(context.session, args.once, args.ino, result, run) : executor.run(args.ino, run);
      };
      return [name, handler];
    },
  );
  return Object.fromEntries(handlers) as ReturnType<typeof transactionalHandlers>;
}

export function namespaceHandlers(deps: NamespaceDeps): Handlers<NamespaceCalls> {
  const plain = transactionalHandlers(deps);
  const synced = async <T>(result: T | Promise<T>): Promise<T> => {
    const value = await result;
    await deps.sync();
    return value;
  };
  return {
    ...plain,
    lookup: (args) => deps.listing.lookup(args),
    list: (args) => deps.listing.list(args),
    sync: () => synced(null),
    // Were these lost in a power cut, a copy that has missed writes would count as good.
    markStale: (args, request) => synced(plain.markStale(args, request)),
    recordCheck: (args, request) => synced(plain.recordCheck(args, request)),
    endMigration: (args, request) => synced(plain.endMigration(args, request)),

    async setTemplate(args, request) {
      await synced(plain.setTemplate(args, request));
      await deps.invalidateTemplates();
      return null;
    },

    async learn(args, request) {
      const template = await plain.learn(args, request);
      await deps.invalidateTemplates();
      return template;
    },

    async lock(args, request) {
      let conflict = await plain.lock(args, request);
      // The kernel tells a mount of a last close only after that has returned.
      const asked = new Set<string>();
      while (args.onConflict === 'askHolder' && conflict && !asked.has(conflict.session)) {
        asked.add(conflict.session);
        await deps.services.sessions.finishCloses(conflict.session, args.ino);
        conflict = await plain.lock(args, request);
      }
      if (!conflict || args.onConflict !== 'wait') return conflict;
      await deps.services.lockWaits.wait(args.ino);
      return request.connection.closedBecause ? conflict : plain.lock(args, request);
    },
  };
}
