import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { rootCertificates } from 'node:tls';
import { Etcd3, type IOptions, type KVClient } from 'etcd3';
import { messageOf } from '../../../base/errno.js';
import { closedError, storeError } from '../errors.js';
import type { EtcdAddress } from '../url.js';

/** One request to one node. The function must pass `options` on to the client, because they carry the deadline. */
export type EtcdRequest<T> = (kv: KVClient, options: { deadline: number }, node: Etcd3) => Promise<T>;

/**
 * Longer than most elections with etcd's default timing. It doubles with each retry, for a cluster that is just slow.
 */
export const FIRST_ATTEMPT_MS = 1500;
export const CALL_DEADLINE_MS = 10_000;
const PROBE_MS = 1000;
const PROBE_PAUSE_MS = 100;

type Policy = NonNullable<NonNullable<IOptions['faultHandling']>['global']>;
/** By default the library would retry any failed request, even a commit, on a node of its own choice. */
const NO_RETRIES = { execute: (call: () => unknown) => call() } as unknown as Policy;

/** Matches the errors of a healthy cluster that a retry would not change. */
const REFUSAL = /space exceeded|permission denied|user name is empty|too large|too many operations|has been compacted/;

export function isRefusal(error: unknown): boolean {
  return REFUSAL.test(messageOf(error));
}

/** Talks to one node of an etcd cluster for as long as it answers, and then to the first other that does. */
export class EtcdEndpoints {
  private readonly clients: Etcd3[];
  private current: Etcd3 | undefined;
  private search: Promise<Etcd3> | undefined;
  private closed = false;

  constructor(private readonly address: EtcdAddress) {
    const options = clientOptions(address);
    this.clients = address.endpoints.map((hosts) => new Etcd3({ ...options, hosts }));
  }

  /** Sends `request` once. */
  async send<T>(request: EtcdRequest<T>, timeoutMs: number): Promise<T> {
    if (this.closed) throw closedError();
    const client = this.current ?? (await this.sharedSearch());
    try {
      return await request(client.kv, { deadline: Date.now() + timeoutMs }, client);
    } catch (error) {
      if (this.current === client && !isRefusal(error)) this.current = undefined;
      if (!messageOf(error).includes('space exceeded')) throw error;
      throw storeError('ENOSPC', 'etcd: database space exceeded; raise --quota-backend-bytes and disarm the alarm');
    }
  }

  /** Sends `request` until some node answers. The request must do no harm if it is applied twice, or late. */
  async sendWithRetry<T>(request: EtcdRequest<T>): Promise<T> {
    const deadline = performance.now() + CALL_DEADLINE_MS;
    for (let timeoutMs = FIRST_ATTEMPT_MS; ; timeoutMs = Math.min(2 * timeoutMs, CALL_DEADLINE_MS / 2)) {
      try {
        return await this.send(request, timeoutMs);
      } catch (error) {
        if (this.closed) throw closedError();
        if (isRefusal(error)) throw error;
        if (performance.now() > deadline) throw this.unreachableError(error);
        await sleep(PROBE_PAUSE_MS);
      }
    }
  }

  /** Runs `work` on one node after another, whether or not it is the one in use. */
  async forEachNode(work: (node: Etcd3) => Promise<unknown>): Promise<void> {
    for (const client of this.clients) await work(client);
  }

  unreachableError(cause: unknown): Error {
    const nodes = this.address.endpoints.join(', ');
    return storeError('ETIMEDOUT', `no node of etcd (${nodes}) answers with a quorum: ${messageOf(cause)}`, cause);
  }

  /** Concurrent requests share one search for a node. */
  private sharedSearch(): Promise<Etcd3> {
    this.search ??= this.findNode().finally(() => {
      this.search = undefined;
    });
    return this.search;
  }

  /** Picks the first node that answers a linearizable read, which only a node in touch with a quorum can do. */
  private async findNode(): Promise<Etcd3> {
    const probe = async (client: Etcd3): Promise<Etcd3> => {
      await client.kv.range({ key: Buffer.from(this.address.prefix) }, { deadline: Date.now() + PROBE_MS });
      return client;
    };
    try {
      const client = await Promise.any(this.clients.map(probe));
      this.current = client;
      return client;
    } catch (error) {
      const errors: unknown[] = error instanceof AggregateError ? error.errors : [error];
      throw errors.find(isRefusal) ?? errors[0];
    }
  }

  close(): void {
    this.closed = true;
    for (const client of this.clients) client.close();
  }
}

function clientOptions({ tls }: EtcdAddress): Omit<IOptions, 'hosts'> {
  const read = (path: string | undefined): Buffer | undefined => (path ? readFileSync(path) : undefined);
  return {
    credentials: tls && {
      rootCertificate: read(tls.ca) ?? Buffer.from(rootCertificates.join('\n')),
      certChain: read(tls.cert),
      privateKey: read(tls.key),
    },
    faultHandling: { global: NO_RETRIES, host: () => NO_RETRIES },
    grpcOptions: {
      'grpc.enable_http_proxy': 0,
      'grpc.enable_retries': 0,
      'grpc.max_receive_message_length': -1,
      'grpc.initial_reconnect_backoff_ms': 200,
      'grpc.max_reconnect_backoff_ms': 1000,
      // Keepalives detect a broken link. etcd disconnects clients that ping more often than every 5 s.
      'grpc.keepalive_time_ms': 10_000,
      'grpc.keepalive_timeout_ms': 3000,
      'grpc.use_local_subchannel_pool': 1,
    },
  };
}
