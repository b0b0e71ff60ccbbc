// This folder keeps track of who is in the cluster. All of that is in one record of the store, the view, which any
// metadata server may change by compare-and-swap through the class in this file.
//
// reconcile.ts derives the placement of file sets and the delegate from the members. heartbeat.ts joins the cluster and
// evicts dead servers. ownership.ts and handover.ts move file sets between servers. data-servers.ts and disks.ts track
// the data servers, and duties.ts has the administrator's edits.
import { isDeepStrictEqual } from 'node:util';
import { FsError } from '../../base/errno.js';
import { sleep } from '../../base/timing.js';
import { view as viewSchema, type View } from '../../wire/model/view.js';
import { VIEW_KEY } from '../keys.js';
import type { Guard, Store, Write } from '../store/contract.js';
import { markOutdated, UnusableStoreError } from './outdated.js';
import { reconcile } from './reconcile.js';

const MAX_ATTEMPTS = 40;
/** The random pause after a lost compare-and-swap grows by up to this much with each attempt. */
const BACKOFF_STEP_MS = 5;
/** Says why a store is outdated, for `markOutdated`. */
export const ROLLED_BACK = 'it went back to an earlier state while a metadata server was running';

/** Changes a private copy of the view. It may return further guards and writes for the same commit. */
export type ViewEdit = (view: View) => { guards?: Guard[]; writes?: Write[] } | void;

export function encodeView(view: View): Buffer {
  return Buffer.from(JSON.stringify(view));
}

export function decodeView(stored: Buffer): View {
  return viewSchema.parse(JSON.parse(stored.toString()));
}

/** The view as it is in the store. Any metadata server may change it. */
export class ViewRecord {
  /** `changedHere` is true if this server made the change, and so should notify the others. */
  onChange: ((view: View, changedHere: boolean) => void) | undefined;

  private constructor(
    private readonly store: Store,
    private stored: Buffer,
    public current: View,
  ) {}

  static async open(store: Store): Promise<ViewRecord> {
    const stored = await store.get(VIEW_KEY);
    if (!stored) throw new Error('the store has no view of the cluster; restore it from a backup');
    return new ViewRecord(store, stored, decodeView(stored));
  }

  /**
   * Reads the view again. Fails with `UnusableStoreError` if the store was replaced, or has an older view than before.
   */
  async refresh(): Promise<View> {
    const known = this.current;
    const stored = await this.store.get(VIEW_KEY);
    if (stored?.equals(this.stored)) return this.current;
    const view = stored && decodeView(stored);
    if (!stored || view?.clusterEpoch !== known.clusterEpoch)
      throw new UnusableStoreError(
        'the store has been emptied or loaded from a dump while this server was running; start it again',
      );
    if (view.epoch < known.epoch) throw await markOutdated(this.store, ROLLED_BACK);
    this.adopt(stored, view, { changedHere: false });
    return this.current;
  }

  /** Retries the compare-and-swap until it succeeds. If one of the edit's own guards fails, the edit is dropped. */
  async update(edit: ViewEdit): Promise<View> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      if (await this.tryUpdate(edit)) return this.current;
      await sleep(Math.random() * attempt * BACKOFF_STEP_MS);
    }
    throw new FsError('ERETRY', 'the view keeps changing');
  }

  /** Like `update`, but also waits until the change would survive a power loss. */
  async updateDurably(edit: ViewEdit): Promise<View> {
    const view = await this.update(edit);
    await this.store.sync();
    return view;
  }

  /** Returns false if another server changed the view first, so that the edit must be applied again. */
  private async tryUpdate(edit: ViewEdit): Promise<boolean> {
    await this.refresh();
    const { current: old, stored: oldStored } = this;
    const edited = structuredClone(old);
    const { guards = [], writes = [] } = edit(edited) ?? {};
    if (isDeepStrictEqual(edited, old)) return true;
    const view = reconcile(old, edited);
    const stored = encodeView(view);
    const committed = await this.store.commit(
      [{ key: VIEW_KEY, value: oldStored }, ...guards],
      [{ key: VIEW_KEY, value: stored }, ...writes],
    );
    if (committed) {
      this.adopt(stored, view, { changedHere: true });
      return true;
    }
    // If the view is unchanged, one of the edit's own guards has failed, and a retry would fail too.
    return guards.length > 0 && (await this.refresh()).epoch === old.epoch;
  }

  private adopt(stored: Buffer, view: View, { changedHere }: { changedHere: boolean }): void {
    if (view.epoch <= this.current.epoch) return;
    this.stored = stored;
    this.current = view;
    this.onChange?.(view, changedHere);
  }
}
