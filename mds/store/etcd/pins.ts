import { randomUUID } from 'node:crypto';
import { isRefusal, type EtcdEndpoints } from './endpoints.js';

const RENEW_MS = 20_000;
/** A pin that is not renewed for this long is ignored, because its process has probably died. */
const EXPIRY_MS = 120_000;

/** A pin is a key that keeps every process from compacting the revision that a snapshot is reading. */
export class EtcdPins {
  constructor(
    private readonly etcd: EtcdEndpoints,
    private readonly prefix: string,
  ) {}

  /** Pins the current revision. The caller must call `renew` regularly while it reads. */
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
      release: () =>
        this.remove(key).catch(() => {
          // A pin that cannot be deleted expires by itself.
        }),
    };
  }

  /** Returns the newest revision, up to `wanted`, to which history may be compacted. */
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
