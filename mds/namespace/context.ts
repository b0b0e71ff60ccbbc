import type { Args, CallTable, Result } from '../../wire/calls/table.js';
import type { Sessions } from '../gc/sessions.js';
import type { Caller } from '../leases/leases.js';
import type { Transaction } from '../transactions/transaction.js';
import type { LockWaits } from './locks.js';
import type { MigrationWatch } from './migrations.js';
import type { NumberAllocator } from './numbers.js';
import type { Placer } from './placer.js';
import type { Templates } from './templates.js';

/** What operations use of the server, besides their transaction. */
export interface Services {
  numbers: NumberAllocator;
  templates: Templates;
  placer: Placer;
  sessions: Sessions;
  lockWaits: LockWaits;
  migrationWatch: MigrationWatch;
  /** Fails with ENOSPC if the store is too full for anything new. May throw `Wait`. */
  requireSpace: () => void;
  /** Whether the store takes inline contents now. */
  hasRoomForData: () => boolean;
}

export interface Context extends Services {
  /** The name of the calling client's session. */
  session: string;
  caller: Caller;
}

/** The implementations of the calls `N` in the table `T`. */
export type Operations<T extends CallTable, N extends keyof T = keyof T> = {
  [Name in N]: (tx: Transaction, args: Args<T, Name>, context: Context) => Result<T, Name>;
};
