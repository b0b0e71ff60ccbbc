// wire/ is how the processes of a cluster talk to each other. From the bottom up:
//
//   transport/       byte streams over TCP or TLS
//   frames.ts        splits a stream into frames, each a header and a raw payload
//   connection.ts    authenticates (handshake.ts), and then carries calls and replies in both directions
//   peer.ts          dials one server on demand; server.ts and service.ts are the listening side
//   cluster-link.ts  follows the view, which says where the servers are, and retries calls
//
// calls/ has the typed tables of all calls, and model/ the records that they carry.
import { Packr, RESERVE_START_SPACE, Unpackr } from 'msgpackr';
import type { z } from 'zod';
import { EMPTY, firstBytes, totalBytes } from '../base/buffers.js';
import { codeOf, errorCode, FsError, messageOf, type ErrorCode } from '../base/errno.js';
import { steadyNowMs } from '../base/timing.js';
import type { Args, CallTable, Result } from './calls/table.js';
import { FrameReader, MAX_HEADER_BYTES, PREFIX_BYTES, writePrefix, type FrameSink } from './frames.js';
import { Handshake, MAX_HANDSHAKE_BYTES, type Identity } from './handshake.js';
import { compiled } from './schemas.js';
import { payloadPool, type RpcRequest, type Service } from './service.js';
import type { Channel } from './transport/channel.js';

const HANDSHAKE_MS = 5000;
const MAX_CALL_ID = 0x3fffffff;
/** Above any of these limits, a connection stops reading until its handlers have caught up. */
const MAX_OPEN_REQUESTS = 4096;
const MAX_HELD_BYTES = 32 << 20;
const MAX_HELD_BYTES_IN_PROCESS = 64 << 20;

let heldBytesInProcess = 0;

/** The raw bytes that go with a call. The buffers belong to the connection until the call has settled. */
export interface Payloads {
  /** The request's payload. */
  send?: readonly Buffer[];
  /** Where the reply's payload is to be stored. */
  into?: readonly Buffer[];
}

/** A call that has been sent, and awaits its reply. */
interface Pending {
  result: z.ZodType;
  into: readonly Buffer[] | undefined;
  /** By `steadyNowMs`. It is recorded only if the connection takes riders. */
  sentAtMs: number;
  resolve(result: unknown): void;
  reject(error: FsError): void;
}

export interface ConnectionOptions {
  identity: Identity;
  /** The id of the server that was dialled. It is undefined on the listening side. */
  expected?: string;
  service?: Service | undefined;
  /** Is called when a handler throws anything other than an `FsError`. */
  onUnexpectedError?: ((error: unknown) => void) | undefined;
}

/**
 * Pipelined calls in both directions over one authenticated channel. A request's header is `[id, name, args]`, and
 * its reply's `[-id, null, result]` or `[-id, code, message]`. Either can have a rider as a fourth item: a message that
 * must arrive in order with the calls, and is not worth a frame of its own.
 */
export class Connection implements FrameSink {
  /** The peer's authenticated name. It is empty until the handshake has ended. */
  peer = '';
  /** When the peer last sent a frame, on the clock of `performance.now()`. */
  lastReceivedAtMs = performance.now();
  closedBecause: FsError | undefined;
  /** Resolves when the handshake has succeeded, and rejects if the connection closes first. */
  readonly ready: Promise<void>;
  readonly closed: Promise<void>;
  /** Returns the rider for the frame that is about to be sent, if there is one. */
  takeRider: ((inReply: boolean) => unknown) | undefined;
  /** Gets a rider before its frame is delivered. For a reply, `askedAtMs` is when its request was sent. */
  onRider: ((rider: unknown, askedAtMs: number | undefined) => void) | undefined;

  // In sequential mode, the keys of each shape of object are sent only once for the whole connection.
  private readonly packer = new Packr({ sequential: true });
  private readonly unpacker = new Unpackr({ sequential: true, copyBuffers: true });
  private readonly reader = new FrameReader(this);
  private readonly pending = new Map<number, Pending>();
  /** Takes the incoming frames until the handshake has ended. */
  private handshake: ((text: string) => void) | undefined;
  /** Delivers the frame whose header has been read, once its payload has arrived. */
  private deliver: (() => void) | undefined;
  private lastId = 0;
  private openRequests = 0;
  private heldBytes = 0;
  private paused = false;

  constructor(
    private readonly channel: Channel,
    private readonly options: ConnectionOptions,
  ) {
    this.closed = new Promise((resolve) =>
      channel.start(this.reader, (reason, refused) => {
        this.closedBecause ??= new FsError(refused ? 'EREFUSED' : 'ERETRY', reason);
        for (const call of this.pending.values()) call.reject(this.closedBecause);
        this.pending.clear();
        resolve();
      }),
    );
    this.ready = this.shakeHands();
  }

  get waitingCalls(): number {
    return this.pending.size;
  }

  call<T extends CallTable, N extends keyof T & string>(
    table: T,
    name: N,
    args: Args<T, N>,
    payloads?: Payloads,
  ): Promise<Result<T, N>> {
    if (this.closedBecause) return Promise.reject(this.closedBecause);
    return new Promise((resolve, reject) => {
      const id = (this.lastId % MAX_CALL_ID) + 1;
      this.lastId = id;
      const sentAtMs = this.onRider ? steadyNowMs() : 0;
      this.send([id, name, args], payloads?.send);
      this.pending.set(id, { result: (table[name] as T[N]).result, into: payloads?.into, sentAtMs, resolve, reject });
    });
  }

  close(reason: string): void {
    this.channel.close(reason);
  }

  onHeader(header: Buffer, payloadBytes: number): Buffer[] {
    if (this.closedBecause) throw this.closedBecause;
    this.lastReceivedAtMs = performance.now();
    if (this.handshake) {
      if (payloadBytes > 0) throw new Error('a payload before the handshake');
      this.handshake(header.toString());
      return [];
    }
    const [message, extra] = this.unpacker.unpackMultiple(header) as unknown[];
    if (!Array.isArray(message) || extra !== undefined) throw new Error('malformed header');
    const [id, nameOrCode, body, rider] = message as unknown[];
    if (rider !== undefined) this.onRider?.(rider, this.pending.get(-Number(id))?.sentAtMs);
    if (typeof id === 'number' && id < 0) return this.onReply(-id, nameOrCode, body, payloadBytes);
    if (typeof id !== 'number' || typeof nameOrCode !== 'string') throw new Error('malformed request');
    const buffer = payloadBytes > 0 ? payloadPool.acquire(payloadBytes) : undefined;
    const payload = buffer?.subarray(0, payloadBytes) ?? EMPTY;
    this.deliver = () => this.handle(id, nameOrCode, body, { connection: this, payload, reply: undefined }, buffer);
    return buffer ? [payload] : [];
  }

  onFrame(): void {
    const deliver = this.deliver;
    this.deliver = undefined;
    deliver?.();
  }

  private shakeHands(): Promise<void> {
    const handshake = new Handshake(this.options.identity, this.options.expected, (text) =>
      this.channel.send([writePrefix(Buffer.from(' '.repeat(PREFIX_BYTES) + text), 0)]),
    );
    this.reader.maxHeaderBytes = MAX_HANDSHAKE_BYTES;
    const timer = setTimeout(() => this.close('no answer to the handshake'), HANDSHAKE_MS);
    return new Promise<void>((resolve, reject) => {
      void this.closed.then(() => reject(this.closedBecause ?? new Error('closed')));
      this.handshake = (text) => {
        try {
          this.peer = handshake.receive(text) ?? '';
        } catch (error) {
          this.closedBecause = error instanceof FsError ? error : new FsError('ERETRY', messageOf(error));
          throw error;
        }
        if (!this.peer) return;
        this.handshake = undefined;
        this.reader.maxHeaderBytes = MAX_HEADER_BYTES;
        resolve();
      };
      handshake.start();
    }).finally(() => clearTimeout(timer));
  }

  private onReply(id: number, code: unknown, body: unknown, payloadBytes: number): Buffer[] {
    const call = this.pending.get(id);
    if (!call) throw new Error('a reply to no call');
    if (payloadBytes > (call.into ? totalBytes(call.into) : 0)) throw new Error('more data than was asked for');
    const error = code === null ? undefined : new FsError(errorCode.parse(code), String(body));
    const result = error ?? compiled(call.result).parse(body);
    this.deliver = () => {
      this.pending.delete(id);
      if (error) call.reject(error);
      else call.resolve(result);
    };
    return call.into ? firstBytes(call.into, payloadBytes) : [];
  }

  private handle(id: number, name: string, args: unknown, request: RpcRequest, buffer: Buffer | undefined): void {
    const requestBufferBytes = buffer?.length ?? 0;
    this.adjustInFlight(1, requestBufferBytes);
    const finish = (code: ErrorCode | null, body: unknown): void => {
      const { reply } = request;
      const replyBufferBytes = reply?.buffer.length ?? 0;
      if (buffer) payloadPool.release(buffer);
      this.adjustInFlight(0, replyBufferBytes - requestBufferBytes);
      const payload = reply && code === null ? [reply.buffer.subarray(0, reply.bytes)] : undefined;
      this.send([-id, code, body], payload, () => {
        if (reply) payloadPool.release(reply.buffer);
        this.adjustInFlight(-1, -replyBufferBytes);
      });
    };
    const succeed = (result: unknown): void => finish(null, result);
    const fail = (error: unknown): void => {
      if (!(error instanceof FsError)) this.options.onUnexpectedError?.(error);
      finish(codeOf(error), messageOf(error));
    };
    let result: unknown;
    try {
      if (!this.options.service) throw new FsError('ENOSYS', 'this peer takes no calls');
      result = this.options.service(name, args, request);
    } catch (error) {
      return fail(error);
    }
    if (result instanceof Promise) result.then(succeed, fail);
    else succeed(result);
  }

  /**
   * Counts the requests and buffer bytes in flight, and pauses reading while they exceed a limit. A connection that
   * holds no bytes is not paused for the process's limit, so finishing its own requests is always enough to resume it.
   */
  private adjustInFlight(requests: number, bytes: number): void {
    this.openRequests += requests;
    this.heldBytes += bytes;
    heldBytesInProcess += bytes;
    const overProcessLimit = this.heldBytes > 0 && heldBytesInProcess > MAX_HELD_BYTES_IN_PROCESS;
    const paused = overProcessLimit || this.openRequests > MAX_OPEN_REQUESTS || this.heldBytes > MAX_HELD_BYTES;
    if (paused === this.paused) return;
    this.paused = paused;
    this.channel.setPaused(paused);
  }

  private send(message: [id: number, ...rest: unknown[]], payload?: readonly Buffer[], onSent?: () => void): void {
    const rider = this.takeRider?.(message[0] < 0);
    if (rider !== undefined) message.push(rider);
    const head = this.packer.pack(message, RESERVE_START_SPACE | PREFIX_BYTES);
    writePrefix(head, payload ? totalBytes(payload) : 0);
    this.channel.send(payload ? [head, ...payload] : [head], onSent);
  }
}
