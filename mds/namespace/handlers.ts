// This folder implements the file system's calls (wire/calls/metadata.ts). Nearly every call is one operation: a
// synchronous function of a transaction, which needs no locks and may run more than once (see transactions/).
//
// This file turns the operations into RPC handlers, and adds what must happen outside a transaction, such as a sync.
// Read inodes.ts and names.ts next. templates.ts and placer.ts choose the layouts of new files.
import type { z } from 'zod';
import {
  namespaceCalls,
  refusedWriteOf,
  type AppliedChange,
  type batchCalls,
  type NamespaceCalls,
  type RequestSlot,
} from '../../wire/calls/metadata.js';
import type { Connection } from '../../wire/connection.js';
import type { Handlers, RpcRequest } from '../../wire/service.js';
import { keys } from '../keys.js';
import type { Leases } from '../leases/leases.js';
import type { RecordCache } from '../transactions/cache.js';
import type { Executor } from '../transactions/executor.js';
import type { Replies } from '../transactions/replies.js';
import type { Transaction } from '../transactions/transaction.js';
import { attributeOperations } from './attributes.js';
import type { Context, Operations, Services } from './context.js';
import { copyOperations } from './copies.js';
import { createOperations } from './create.js';
import { fileOperations } from './files.js';
import { inlineOperations } from './inline.js';
import { learningOperations } from './learning.js';
import type { Listing } from './listing.js';
import { lockOperations } from './locks.js';
import { migrationOperations } from './migrations.js';
import { nameOperations } from './names.js';
import { repairOperations } from './repairs.js';
import { xattrOperations } from './xattrs.js';

type RoutedArgs = { ino: number; once?: RequestSlot };
type AnyOperation = (tx: Transaction, args: RoutedArgs, context: Context) => unknown;

const batchable = { ...nameOperations, ...createOperations, ...inlineOperations };

const batchOperations: Operations<typeof batchCalls> = {
  applyAll(tx, { changes }, context) {
    const results: AppliedChange[] = [];
    for (const change of changes) {
      const { name, args } = change;
      const applied = { name, result: (batchable[name] as AnyOperation)(tx, args, context) } as AppliedChange;
      results.push(applied);
      if (refusedWriteOf(change, applied) !== undefined) break;
    }
    return results;
  },
};

const operations = {
  ...batchable,
  ...batchOperations,
  ...xattrOperations,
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
  cache: RecordCache;
  leases: Leases;
  /** Makes everything that is committed survive a power loss. */
  sync: () => Promise<void>;
  /** Makes every metadata server drop its cached templates. */
  invalidateTemplates: () => Promise<void>;
  /** Makes every metadata server recall the leases under which clients make and open files. */
  recallLeases: () => Promise<void>;
}

/** Returns a function that gives the context of a call, and records the call as a sign of its client's life. */
function contextSource({ services, leases }: NamespaceDeps): (request: RpcRequest) => Context {
  const contexts = new WeakMap<Connection, Context>();
  return ({ connection }) => {
    let context = contexts.get(connection);
    if (!context) {
      context = { ...services, session: connection.peer, caller: leases.callerOn(connection) };
      contexts.set(connection, context);
    }
    services.sessions.recordActivity(connection);
    context.caller.wantsTerm = true;
    return context;
  };
}

/** Makes a handler for each operation, which runs it in one transaction. A call with `once` gets a stored reply. */
function transactionalHandlers(
  { executor, replies }: NamespaceDeps,
  contextOf: (request: RpcRequest) => Context,
): Pick<Handlers<NamespaceCalls>, keyof typeof operations> {
  const handlers = Object.entries(operations as unknown as Record<keyof typeof operations, AnyOperation>).map(
    ([name, operation]) => {
      const resultSchema: z.ZodType = namespaceCalls[name as keyof typeof operations].result;
      const handler = (args: RoutedArgs, request: RpcRequest): Promise<unknown> => {
        const context = contextOf(request);
        const run = (tx: Transaction): unknown => operation(tx, args, context);
        return args.once
          ? replies.run(context.caller, args.once, args.ino, resultSchema, run)
          : executor.run(args.ino, run, context.caller);
      };
      return [name, handler];
    },
  );
  return Object.fromEntries(handlers) as ReturnType<typeof transactionalHandlers>;
}

export function namespaceHandlers(deps: NamespaceDeps): Handlers<NamespaceCalls> {
  const contextOf = contextSource(deps);
  const plain = transactionalHandlers(deps, contextOf);
  const { openers } = deps.services.sessions;
  const synced = async <T>(result: T | Promise<T>): Promise<T> => {
    const value = await result;
    await deps.sync();
    return value;
  };
  return {
    ...plain,
    lookup: (args, request) => deps.listing.lookup(args, contextOf(request).caller),
    list: (args, request) => deps.listing.list(args, contextOf(request).caller),
    fetch: (args, request) => deps.listing.fetch(args, contextOf(request).caller),
    // If a power loss undid a reservation, two inodes could get the same number.
    reserveInodes: (args, request) => synced(plain.reserveInodes(args, request)),
    sync: () => synced(null),
    // If a power loss undid one of these, a copy that has missed writes would count as good.
    markStale: (args, request) => synced(plain.markStale(args, request)),
    recordCheck: (args, request) => synced(plain.recordCheck(args, request)),
    endMigration: (args, request) => synced(plain.endMigration(args, request)),

    // The reaper must know who may have a file open, from before the client gets the reply.
    async open(args, request) {
      const opened = await plain.open(args, request);
      openers.record(request.connection.peer, args.ino);
      return opened;
    },

    async create(args, request) {
      const created = await plain.create(args, request);
      if (created.file) openers.record(request.connection.peer, created.attr.ino);
      return created;
    },

    async applyAll(args, request) {
      const results = await plain.applyAll(args, request);
      for (const change of args.changes) {
        if (change.name === 'create' && change.args.made) openers.record(request.connection.peer, change.args.made.ino);
      }
      return results;
    },

    checkContents(args, request) {
      deps.cache.invalidate(keys.contents(args.ino).id);
      return plain.checkContents(args, request);
    },

    async setTemplate(args, request) {
      await synced(plain.setTemplate(args, request));
      await deps.invalidateTemplates();
      await deps.recallLeases();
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
