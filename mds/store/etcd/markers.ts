import { randomUUID } from 'node:crypto';
import type { ICompare, IKeyValue, IRequestOp, ITxnResponse } from 'etcd3';
import { storeError } from '../errors.js';
import { CALL_DEADLINE_MS, FIRST_ATTEMPT_MS, isRefusal, type EtcdEndpoints } from './endpoints.js';

/** A key that records the outcome of one transaction at a time, and the revision of the key's last change. */
interface Marker {
  key: Buffer;
  revision: string;
}

const OPENED = Buffer.from('opened');
const APPLIED = Buffer.from('applied');
const CANCELLED = Buffer.from('cancelled');
const SWEEP_LIMIT = 1000;

/**
 * Runs transactions exactly once, though nodes fail.
 *
 * A transaction that got no answer may have been applied, or may be waiting in a hung node that applies it later. So
 * each transaction is conditional on a key of its own, its marker, and changes that key. When the answer is lost, we
 * change the marker ourselves, unless the transaction already has. Then the outcome is known, and a transaction is sent
 * again only when its first try can no longer apply.
 */
export class CommitMarkers {
  /** Markers that can be reused. The most recently used one is last. */
  private readonly idle: Marker[] = [];
  /** The revision of this process's latest commit. */
  revision = '0';

  constructor(
    private readonly etcd: EtcdEndpoints,
    private readonly prefix: string,
  ) {}

  async transact(compare: ICompare[], success: IRequestOp[]): Promise<boolean> {
    const deadline = performance.now() + CALL_DEADLINE_MS;
    for (let timeoutMs = FIRST_ATTEMPT_MS; ; timeoutMs *= 2) {
      const marker = this.idle.pop() ?? (await this.open());
      const request = conditionalOn(marker, APPLIED, compare, success);
      let response: ITxnResponse;
      try {
        response = await this.etcd.send((kv, options) => kv.txn(request, options), timeoutMs);
      } catch (error) {
        if (isRefusal(error)) throw error;
        if (await this.resolveOutcome(marker)) return true;
        if (performance.now() > deadline) throw this.etcd.unreachableError(error);
        continue;
      }
      if (response.succeeded) {
        this.revision = response.header.revision;
        marker.revision = response.header.revision;
      }
      // If the transaction failed although its marker is unchanged, one of the caller's comparisons has failed.
      if (response.succeeded || markerIn(response)?.mod_revision === marker.revision) {
        this.idle.push(marker);
        return response.succeeded;
      }
      // A sweep deleted the marker while it was idle. The other idle markers are older, so they are gone too.
      this.idle.length = 0;
    }
  }

  private async open(): Promise<Marker> {
    return this.etcd.sendWithRetry(async (kv, options) => {
      // Each try uses a new name, so that a try that arrives late cannot change a marker that is in use.
      const key = Buffer.from(this.prefix + randomUUID());
      return { key, revision: (await kv.put({ key, value: OPENED }, options)).header.revision };
    });
  }

  /** Returns whether the marker's transaction was applied. If not, it never will be. */
  private async resolveOutcome(marker: Marker): Promise<boolean> {
    const response = await this.etcd.sendWithRetry((kv, options) => kv.txn(conditionalOn(marker, CANCELLED), options));
    if (response.succeeded) return false;
    const found = markerIn(response);
    if (!found) throw storeError('ETIMEDOUT', 'etcd did not answer a commit, and no longer knows its outcome');
    return found.value.equals(APPLIED);
  }

  /** Deletes the markers of all processes that have not changed since `revision`. A live owner simply opens another. */
  async sweep(revision: string): Promise<void> {
    const range = {
      key: Buffer.from(this.prefix),
      range_end: Buffer.from(`${this.prefix}~`),
      max_mod_revision: revision,
      limit: SWEEP_LIMIT,
    };
    for (const { key, mod_revision } of (await this.etcd.sendWithRetry((kv, options) => kv.range(range, options)))
      .kvs) {
      const request = {
        compare: [unchanged({ key, revision: mod_revision })],
        success: [{ request_delete_range: { key } }],
      };
      await this.etcd.sendWithRetry((kv, options) => kv.txn(request, options));
    }
  }

  /** A marker that cannot be deleted now is left to a sweep. */
  async close(): Promise<void> {
    const remove = ({ key }: Marker): Promise<unknown> =>
      this.etcd.send((kv, options) => kv.deleteRange({ key }, options), FIRST_ATTEMPT_MS);
    await Promise.allSettled(this.idle.splice(0).map(remove));
  }
}

function unchanged({ key, revision }: Marker): ICompare {
  return { key, target: 'Mod', result: 'Equal', mod_revision: revision };
}

function conditionalOn(marker: Marker, mark: Buffer, compare: ICompare[] = [], success: IRequestOp[] = []) {
  return {
    compare: [unchanged(marker), ...compare],
    success: [{ request_put: { key: marker.key, value: mark } }, ...success],
    failure: [{ request_range: { key: marker.key } }],
  };
}

/** Returns the marker as a failed transaction has read it, or undefined if it has been deleted. */
function markerIn(failed: ITxnResponse): IKeyValue | undefined {
  return failed.responses[0]?.response_range.kvs[0];
}
