import type { KeeperFactory } from '../../mds/keeper-contract.js';
import { Backups } from './backups.js';
import { Journal } from './journal.js';
import { Keeper } from './keeper.js';

/** What `motley mds` hands to the metadata server. */
export const keeperFactory: KeeperFactory = {
  start: (clusterDir, viewAsDelegate, log) => new Keeper(clusterDir, viewAsDelegate, log),
  createBackups: (context) => new Backups(context),
  createJournal: (context) => new Journal(context),
};
