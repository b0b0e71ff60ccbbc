import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { FsError } from '../../base/errno.js';
import type { DiskRecord, DiskStamp, DiskState, DiskStatus } from '../../policy/disk-history.js';
import { classifyDisk, replacementCounter } from '../../policy/disk-history.js';
import type { ClusterCalls } from '../../wire/calls/cluster.js';
import type { Args, Result } from '../../wire/calls/table.js';
import { natural } from '../../wire/model/basics.js';
import { explainRefusal } from '../../wire/model/disks.js';
import { findDataServer, type DataServer, type View } from '../../wire/model/view.js';
import { PREFIX } from '../keys.js';
import type { Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';
import { requireDataServer } from './duties.js';
import { markOutdated } from './outdated.js';
import type { ViewRecord } from './view-record.js';

const diskRecord = z.object({ disk: z.string(), counter: natural, epoch: natural, replacement: z.string().nullable() });

interface DiskCheck {
  status: DiskStatus;
  /** The record as the store has it, for a later compare-and-swap. */
  stored: Buffer | undefined;
  record: DiskRecord | undefined;
}

export async function checkDiskAgainstStore(
  store: Store,
  view: View,
  id: string,
  state: DiskState,
): Promise<DiskCheck> {
  const stored = await store.get(PREFIX.disk + id);
  const record = stored && diskRecord.parse(JSON.parse(stored.toString()));
  const status = classifyDisk(state, record, { ...view, knowsServer: findDataServer(view, id) !== undefined });
  return { status, stored, record };
}

/** Says why a store is outdated, for `markOutdated`. */
export const diskAheadReason = (id: string): string => `the disk of ${id} has seen a later state of it`;

function refuseRemoved(view: View, id: string): void {
  if (findDataServer(view, id)?.duty !== 'removed') return;
  throw new FsError('EREFUSED', `data server ${id} was removed from the cluster; add its device under a new id`);
}

function refusalError(id: string, status: NonNullable<DataServer['refusal']>): FsError {
  const { what, remedy } = explainRefusal(id, status);
  return new FsError('EREFUSED', `${what}; ${remedy}`);
}

/**
 * Admits data servers by comparing their disks with the store's records of them. See policy/disk-history.ts for the
 * rules.
 */
export class Disks {
  constructor(
    private readonly store: Store,
    private readonly views: ViewRecord,
  ) {}

  async admit({ id, state, emptied }: Args<ClusterCalls, 'admit'>): Promise<Result<ClusterCalls, 'admit'>> {
    const { status, record } = await this.check(id, state);
    const recorded = record?.counter ?? 0;
    if (status === 'current' || status === 'replacement') {
      if (emptied || status === 'replacement')
        await this.markNotServing(id, { emptiedAtMs: Date.now(), rebuilding: true });
      return { recorded, replacement: null };
    }
    if (record?.replacement) {
      const proof = { disk: record.replacement, counter: replacementCounter(record), confirmed: 0, epoch: 0 };
      return { recorded, replacement: proof };
    }

    await this.markNotServing(id, { refusal: status });
    throw refusalError(id, status);
  }

  /**
   * Checks the disk of a server that reports, and fails unless the disk is current. Then it calls `addToView`, and
   * records the disk's counter. Returns the counter that the store now has durably.
   */
  async confirmReport(id: string, proof: DiskStamp, addToView: () => Promise<void>): Promise<number> {
    const checked = await this.check(id, proof);
    const { status, record } = checked;

    if (status !== 'current' && status !== 'replacement') throw refusalError(id, status);
    const { clusterEpoch: epoch } = this.views.current;
    await addToView();
    try {
      if (record?.counter !== proof.counter || record.epoch !== epoch)
        await this.writeRecord(id, checked, { disk: proof.disk, counter: proof.counter, epoch, replacement: null });
    } catch (error) {
      if (!isUnwritable(error)) throw error;
      // The counter stays unconfirmed, and a later report records it.
      return proof.confirmed;
    }
    if (proof.confirmed < proof.counter) await this.store.sync();
    return proof.counter;
  }

  /** Lets the server start with any disk next time, by choosing the identity that this disk will get. */
  async allowReplacement(id: string): Promise<void> {
    const view = this.views.current;
    requireDataServer(view, id);
    refuseRemoved(view, id);
    const checked = await checkDiskAgainstStore(this.store, view, id, 'blank');
    const record = checked.record ?? { disk: '', counter: 0, epoch: view.clusterEpoch, replacement: null };
    await this.writeRecord(id, checked, { ...record, replacement: record.replacement ?? randomUUID() });
    await this.store.sync();
  }

  private async check(
    id: string,
    state: DiskState,
  ): Promise<DiskCheck & { status: Exclude<DiskStatus, 'store-outdated'> }> {
    refuseRemoved(this.views.current, id);
    const { status, ...rest } = await checkDiskAgainstStore(this.store, this.views.current, id, state);
    if (status === 'store-outdated') throw await markOutdated(this.store, diskAheadReason(id));
    return { status, ...rest };
  }

  private async writeRecord(id: string, { stored }: DiskCheck, record: DiskRecord): Promise<void> {
    const key = PREFIX.disk + id;
    const written = await this.store.commit(
      [{ key, value: stored }],
      [{ key, value: Buffer.from(JSON.stringify(record)) }],
    );
    if (!written) throw new FsError('ERETRY', `the record of the disk of ${id} has just changed`);
  }

  /**
   * Applies `changes` to the server's entry in the view, and marks it down: a server that asks for admission is not
   * serving.
   */
  private async markNotServing(id: string, changes: Partial<DataServer>): Promise<void> {
    await this.views.updateDurably((view) => {
      const server = findDataServer(view, id);
      if (server) Object.assign(server, changes, { alive: false, downSinceMs: server.downSinceMs ?? Date.now() });
    });
  }
}
