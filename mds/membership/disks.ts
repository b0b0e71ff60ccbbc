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
import { dataServerIn } from './duties.js';
import { markOutdated } from './outdated.js';
import type { ViewRecord } from './view-record.js';

const diskRecord = z.object({ disk: z.string(), counter: natural, epoch: natural, replacement: z.string().nullable() });

interface Judged {
  verdict: DiskStatus;
  stored: Buffer | undefined;
  record: DiskRecord | undefined;
}

export async function checkDiskAgainstStore(store: Store, view: View, id: string, state: DiskState): Promise<Judged> {
  const stored = await store.get(PREFIX.disk + id);
  const record = stored && diskRecord.parse(JSON.parse(stored.toString()));
  const verdict = classifyDisk(state, record, { ...view, knowsServer: findDataServer(view, id) !== undefined });
  return { verdict, stored, record };
}

export const diskAheadReason = (id: string): string => `the disk of ${id} has seen a later state of it`;

function refuseRemoved(view: View, id: string): void {
  if (findDataServer(view, id)?.duty !== 'removed') return;
  throw new FsError('EREFUSED', `data server ${id} was removed from the cluster; add its device under a new id`);
}

function refusal(id: string, verdict: NonNullable<DataServer['refusal']>): FsError {
  const { what, remedy } = explainRefusal(id, verdict);
  return new FsError('EREFUSED', `${what}; ${remedy}`);
}

/** The store's memory of each data server's disk. See policy/disk-history.ts for the rules. */
export class Disks {
  constructor(
    private readonly store: Store,
    private readonly views: ViewRecord,
  ) {}

  async admit({ id, state, emptied }: Args<ClusterCalls, 'admit'>): Promise<Result<ClusterCalls, 'admit'>> {
    const { verdict, record } = await this.judge(id, state);
    const recorded = record?.counter ?? 0;
    if (verdict === 'current' || verdict === 'replacement') {
      if (emptied || verdict === 'replacement') await this.edit(id, { emptiedAtMs: Date.now(), rebuilding: true });
      return { recorded, replacement: null };
    }
    if (record?.replacement) {
      const proof = { disk: record.replacement, counter: replacementCounter(record), confirmed: 0, epoch: 0 };
      return { recorded, replacement: proof };
    }

    await this.edit(id, { refusal: verdict });
    throw refusal(id, verdict);
  }

  /** Fails unless the disk is current. Then `join` enters the server in the view. Returns the counter that is durable. */
  async hear(id: string, proof: DiskStamp, join: () => Promise<void>): Promise<number> {
    const judged = await this.judge(id, proof);
    const { verdict, record } = judged;

    if (verdict !== 'current' && verdict !== 'replacement') throw refusal(id, verdict);
    const { clusterEpoch: epoch } = this.views.current;
    await join();
    try {
      if (record?.counter !== proof.counter || record.epoch !== epoch)
        await this.write(id, judged, { disk: proof.disk, counter: proof.counter, epoch, replacement: null });
    } catch (error) {
      if (!isUnwritable(error)) throw error;
      return proof.confirmed;
    }
    if (proof.confirmed < proof.counter) await this.store.sync();
    return proof.counter;
  }

  async allowReplacement(id: string): Promise<void> {
    const view = this.views.current;
    dataServerIn(view, id);
    refuseRemoved(view, id);
    const judged = await checkDiskAgainstStore(this.store, view, id, 'blank');
    const record = judged.record ?? { disk: '', counter: 0, epoch: view.clusterEpoch, replacement: null };
    await this.write(id, judged, { ...record, replacement: record.replacement ?? randomUUID() });
    await this.store.sync();
  }

  private async judge(
    id: string,
    state: DiskState,
  ): Promise<Judged & { verdict: Exclude<DiskStatus, 'store-outdated'> }> {
    refuseRemoved(this.views.current, id);
    const { verdict, ...rest } = await checkDiskAgainstStore(this.store, this.views.current, id, state);
    if (verdict === 'store-outdated') throw await markOutdated(this.store, diskAheadReason(id));
    return { verdict, ...rest };
  }

  private async write(id: string, { stored }: Judged, record: DiskRecord): Promise<void> {
    const key = PREFIX.disk + id;
    const written = await this.store.commit(
      [{ key, value: stored }],
      [{ key, value: Buffer.from(JSON.stringify(record)) }],
    );
    if (!written) throw new FsError('ERETRY', `the record of the disk of ${id} has just changed`);
  }

  /** A server that is asking for admission is not serving. */
  private async edit(id: string, changes: Partial<DataServer>): Promise<void> {
    await this.views.updateDurably((view) => {
      const server = findDataServer(view, id);
      if (server) Object.assign(server, changes, { alive: false, downSinceMs: server.downSinceMs ?? Date.now() });
    });
  }
}
