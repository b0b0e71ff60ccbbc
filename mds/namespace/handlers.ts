// This folder implements the file system's calls (wire/calls/metadata.ts). Nearly every call is one operation: a
// synchronous function of a transaction, which needs no locks and may run more than once (see transactions/).
//
// This file turns the operations into RPC handlers, and adds what must happen outside a transaction, such as a sync.
// Read inodes.ts and names.ts next. templates.ts and placer.ts choose the layouts of new files.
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
  /** Makes everything that is committed survive a power loss. */
  sync: () => Promise<void>;
  /** Makes every metadata server drop its cached templates. */
  invalidateTemplates: () => Promise<void>;
}

type RoutedArgs = { ino: number; once?: RequestSlot };
type AnyOperation = (tx: Transaction, args: RoutedArgs, context: Context) => unknown;

/** Makes a handler for each operation, which runs it in one transaction. A call with `once` gets a stored reply. */
function transactionalHandlers({
  executor,
  replies,
  services,
}: NamespaceDeps): Pick<Handlers<NamespaceCalls>, keyof typeof operations> {
  const contexts = new WeakMap<object, Context>();
  const handlers = Object.entries(operations as unknown as Record<keyof typeof operations, AnyOperation>).map(
    ([name, operation]) => {
      const resultSchema: z.ZodType = namespaceCalls[name as keyof typeof operations].result;
      const handler = (args: RoutedArgs, { connection }: RpcRequest): Promise<unknown> => {
        const context = contexts.get(connection) ?? { ...services, session: connection.peer };
        contexts.set(connection, context);
        services.sessions.recordActivity(connection);
        const run = (tx: Transaction): unknown => operation(tx, args, context);
        return args.once
          ? replies.run(context.session, args.once, args.ino, resultSchema, run)
          : executor.run(args.ino, run);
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
    // If a power loss undid one of these, a copy that has missed writes would count as good.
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
      // The kernel reports a file's last close to a mount only after close() has returned, so the holder may be about
      // to release this lock. Ask each holder once to finish its closes.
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
