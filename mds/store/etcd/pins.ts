import { randomUUID } from 'node:crypto';
import { isRefusal, type EtcdEndpoints } from './endpoints.js';

const RENEW_MS = 20_000;
/** The pin of a process that has died stops counting after this. */
const EXPIRY_MS = 120_000;

/** Keeps the revisions that snapshots are reading from being compacted, by whichever process. */
export class EtcdPins {
  constructor(
    private readonly etcd: EtcdEndpoints,
    private readonly prefix: string,
  ) {}

  /** Pins the present revision. `renew` is due now and then while it is read. */
  async pin(): Promise<{ revision: string; renew(): Promise<void>; release(): Promise<void> }> {
    const key = Buffer.from(this.prefix + randomUUID());
    let renewedAtMs = 0;
    const put = async (): Promise<void> => {
      renewedAtMs = Date.now();
      await this.etcd
        .sendWithRetry((kv, options) => kv.put({ key, value: Buffer.from(String(renewedAtMs)) }, options))
        .catch((error: unknown) => {
          // A store that takes no writes can still be read, and has no new history to compact.
          if (!isRefusal(error)) throw error;
        });
    };
    await put();
    const { header } = await this.etcd.sendWithRetry((kv, options) => kv.range({ key }, options));
    return {
      revision: header.revision,
      renew: () => (Date.now() - renewedAtMs > RENEW_MS ? put() : Promise.resolve()),
      // One that cannot be deleted expires.
      release: () => this.remove(key).catch(() => {}),
    };
  }

  /** The newest revision, up to `wanted`, to which history may be compacted. */
  async compactionLimit(wanted: string): Promise<string> {
    const range = { key: Buffer.from(this.prefix), range_end: Buffer.from(`${this.prefix}~`) };
    const { kvs } = await this.etcd.sendWithRetry((kv, options) => kv.range(range, options));
    let limit = BigInt(wanted);
    for (const { key, value, create_revision } of kvs) {
      if (Date.now() - Number(value.toString()) > EXPIRY_MS) await this.remove(key);
      else if (BigInt(create_revision) < limit) limit = BigInt(create_revision);
    }
    return String(limit);
  }

  private async remove(key: Buffer): Promise<void> {
    await this.etcd.sendWithRetry((kv, options) => kv.deleteRange({ key }, options));
  }
}
