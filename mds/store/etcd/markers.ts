import { randomUUID } from 'node:crypto';
import type { ICompare, IKeyValue, IRequestOp, ITxnResponse } from 'etcd3';
import { storeError } from '../errors.js';
import { CALL_DEADLINE_MS, FIRST_ATTEMPT_MS, isRefusal, type EtcdEndpoints } from './endpoints.js';

/** A key that serves one transaction at a time, and the revision of its last change. */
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
 * A transaction that got no answer may have been applied, or may lie in a hung node and be applied when that wakes.
 * So each one is conditional on a key of its own, its marker, and changes it. When the answer is lost, we change the marker
 * ourselves unless the transaction has. Then its outcome is known, and only one that can no longer apply is sent again.
 */
export class CommitMarkers {
  private readonly idle: Marker[] = [];
  /** The newest revision that we have made. */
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
      if (response.succeeded) marker.revision = this.revision = response.header.revision;
      if (response.succeeded || markerIn(response)?.mod_revision === marker.revision) {
        this.idle.push(marker);
        return response.succeeded;
      }
      // The marker was swept while idle, and so were those below it, which have been idle for longer.
      this.idle.length = 0;
    }
  }

  private async open(): Promise<Marker> {
    return this.etcd.sendWithRetry(async (kv, options) => {
      // A new name for each try, so that a late one cannot change a marker that is in use.
      const key = Buffer.from(this.prefix + randomUUID());
      return { key, revision: (await kv.put({ key, value: OPENED }, options)).header.revision };
    });
  }

  /** Says whether the marker's transaction was applied. If not, it never will be. */
  private async resolveOutcome(marker: Marker): Promise<boolean> {
    const response = await this.etcd.sendWithRetry((kv, options) => kv.txn(conditionalOn(marker, CANCELLED), options));
    if (response.succeeded) return false;
    const found = markerIn(response);
    if (!found) throw storeError('ETIMEDOUT', 'etcd did not answer a commit, and no longer knows its outcome');
    return found.value.equals(APPLIED);
  }

  /** Deletes any process's markers that have not changed since `revision`. A live owner just opens another. */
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

function markerIn(failed: ITxnResponse): IKeyValue | undefined {
  return failed.responses[0]?.response_range.kvs[0];
}
