import { isDeepStrictEqual } from 'node:util';
import { FsError } from '../../base/errno.js';
import { sleep } from '../../base/timing.js';
import { view as viewSchema, type View } from '../../wire/model/view.js';
import { VIEW_KEY } from '../keys.js';
import type { Guard, Store, Write } from '../store/contract.js';
import { markOutdated, UnusableStoreError } from './outdated.js';
import { reconcile } from './reconcile.js';

const MAX_ATTEMPTS = 40;
export const ROLLED_BACK = 'it went back to an earlier state while a metadata server was running';

/** Changes a private copy of the view. It may return more to check and to write in the same commit. */
export type ViewEdit = (view: View) => { guards?: Guard[]; writes?: Write[] } | void;

export function encodeView(view: View): Buffer {
  return Buffer.from(JSON.stringify(view));
}

export function decodeView(stored: Buffer): View {
  return viewSchema.parse(JSON.parse(stored.toString()));
}

/** The view as it is in the store. Any metadata server may change it. */
export class ViewRecord {
  /** `ours` says that this server made the change, and so should tell the others. */
  onChange: (view: View, ours: boolean) => void = () => {};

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

  /** Fails with `UnusableStore` if the store has less than this server has seen in it. */
  async refresh(): Promise<View> {
    const known = this.current;
    const stored = await this.store.get(VIEW_KEY);
    if (stored?.equals(this.stored)) return this.current;
    const view = stored && decodeView(stored);
    if (!stored || view?.clusterEpoch !== known.clusterEpoch)
      throw new UnusableStoreError(
        'the store has been emptied or loaded anew while this server was running; start it again',
      );
    if (view.epoch < known.epoch) throw await markOutdated(this.store, ROLLED_BACK);
    this.adopt(stored, view, false);
    return this.current;
  }

  /** Compares and swaps until the edit is in, or until one of the guards that it gives has failed. */
  async update(edit: ViewEdit): Promise<View> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      if (await this.tryUpdate(edit)) return this.current;
      await sleep(Math.random() * attempt * 5);
    }
    throw new FsError('ERETRY', 'the view keeps changing');
  }

  /** Also waits until the change would survive a power cut. */
  async updateDurably(edit: ViewEdit): Promise<View> {
    const view = await this.update(edit);
    await this.store.sync();
    return view;
  }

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
    if (committed) this.adopt(stored, view, true);
    return committed || (guards.length > 0 && (await this.refresh()).epoch === old.epoch);
  }

  private adopt(stored: Buffer, view: View, ours: boolean): void {
    if (view.epoch <= this.current.epoch) return;
    this.stored = stored;
    this.current = view;
    this.onChange(view, ours);
  }
}
