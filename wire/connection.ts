// wire/ is how the processes of a cluster talk to each other. From the bottom up:
//
//   transport/       byte streams over TCP or TLS
//   frames.ts        splits a stream into frames, each a header and a raw payload
//   connection.ts    authenticates (handshake.ts), and then carries calls and replies in both directions
//   incoming.ts      runs the calls that arrive on a connection
//   peer.ts          dials one server on demand; server.ts and service.ts are the listening side
//   cluster-link.ts  follows the view, which says where the servers are, and retries calls
//
// calls/ has the typed tables of all calls, and model/ the records that they carry.
import { Packr, RESERVE_START_SPACE, Unpackr } from 'msgpackr';
import { firstBytes, totalBytes } from '../base/buffers.js';
import { errorCode, FsError, messageOf, type ErrorCode } from '../base/errno.js';
import { Slots } from '../base/slots.js';
import { steadyNowMs, type Receiver } from '../base/timing.js';
import { HeaderWriter, type HeaderReader } from './binary.js';
import { binaryCallOf, binaryCallWithCode } from './calls/binary-calls.js';
import type { Args, Call, CallTable, Result } from './calls/table.js';
import { codecOf, type Codec } from './codec.js';
import { FrameReader, MAX_HEADER_BYTES, PREFIX_BYTES, writePrefix, type FrameSink } from './frames.js';
import { Handshake, MAX_HANDSHAKE_BYTES, type Identity } from './handshake.js';
import { IncomingCall, Responder, type ReplyEncoder } from './incoming.js';
import { leaseRider, type LeaseRider } from './model/leases.js';
import { compiled } from './schemas.js';
import type { Service } from './service.js';
import type { Channel } from './transport/channel.js';

const HANDSHAKE_MS = 5000;

/** A binary header begins with this byte, which MessagePack never uses. A code and the call's id follow. */
const BINARY_MARK = 0xc1;
const REPLY_CODE = 0;
const NO_BUFFERS: readonly Buffer[] = [];

const writer = new HeaderWriter();

function beginBinary(code: number, id: number, codec: Codec, value: unknown): HeaderWriter {
  codec.encode(value, writer.begin(PREFIX_BYTES).u8(BINARY_MARK).u8(code).integer(id));
  return writer;
}

/** The raw bytes that go with a call. The buffers belong to the connection until the call has settled. */
export interface Payloads {
  /** The request's payload. */
  send?: readonly Buffer[] | undefined;
  /** Where the reply's payload is to be stored. */
  into?: readonly Buffer[] | undefined;
}

/** A call that has been sent, and awaits its reply. */
interface Pending {
  id: number;
  call: Call;
  into: readonly Buffer[] | undefined;
  /** By `steadyNowMs`. It is recorded only if the connection takes riders. */
  sentAtMs: number;
  receiver: Receiver<unknown>;
  /** The result or the `FsError`, from the arrival of the reply's header. */
  outcome: unknown;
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
 * must arrive in order with the calls, and is not worth a frame of its own. The frequent calls, and their results, have
 * binary headers instead (calls/binary-calls.ts), in which a rider follows the result.
 */
export class Connection implements FrameSink, ReplyEncoder {
  /** The peer's authenticated name. It is empty until the handshake has ended. */
  peer = '';
  /** When the peer last sent a frame, on the clock of `performance.now()`. */
  lastReceivedAtMs = performance.now();
  closedBecause: FsError | undefined;
  /** Resolves when the handshake has succeeded, and rejects if the connection closes first. */
  readonly ready: Promise<void>;
  readonly closed: Promise<void>;
  /** Returns the rider for the frame that is about to be sent, if there is one. */
  takeRider: ((inReply: boolean) => LeaseRider | undefined) | undefined;
  /** Gets a rider before its frame is delivered. For a reply, `askedAtMs` is when its request was sent. */
  onRider: ((rider: LeaseRider, askedAtMs: number | undefined) => void) | undefined;

  // In sequential mode, the keys of each shape of object are sent only once for the whole connection.
  private readonly packer = new Packr({ sequential: true });
  private readonly unpacker = new Unpackr({ sequential: true, copyBuffers: true });
  private readonly reader = new FrameReader(this);
  /** A call's id is its slot plus one. */
  private readonly pending = new Slots<Pending>();
  /** Takes the incoming frames until the handshake has ended. */
  private handshake: ((text: string) => void) | undefined;
  private readonly responder: Responder;
  /** The frame whose header has been read, and whose payload is still arriving. */
  private arriving: IncomingCall | Pending | undefined;

  constructor(
    private readonly channel: Channel,
    private readonly options: ConnectionOptions,
  ) {
    this.responder = new Responder(channel, this, options);
    this.closed = new Promise((resolve) =>
      channel.start(this.reader, (reason, refused) => {
        this.closedBecause ??= new FsError(refused ? 'EREFUSED' : 'ERETRY', reason);
        for (const { id } of this.pending.values()) this.pending.take(id - 1)?.receiver.reject(this.closedBecause);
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
    return new Promise((resolve, reject) => this.start(table, name, args, payloads, { resolve, reject }));
  }

  /** Like `call`, without a promise. The receiver runs inside the handling of the socket, and must not throw. */
  start<T extends CallTable, N extends keyof T & string>(
    table: T,
    name: N,
    args: Args<T, N>,
    payloads: Payloads | undefined,
    receiver: Receiver<Result<T, N>>,
  ): void {
    if (this.closedBecause) return receiver.reject(this.closedBecause);
    const call = table[name] as T[N];
    const binary = binaryCallOf(call);
    const payload = payloads?.send ?? NO_BUFFERS;
    const sentAtMs = this.onRider ? steadyNowMs() : 0;
    const pending: Pending = { id: 0, call, into: payloads?.into, sentAtMs, receiver, outcome: undefined };
    const id = this.pending.add(pending) + 1;
    pending.id = id;
    let head: Buffer;
    try {
      head = binary
        ? writePrefix(beginBinary(binary.code, id, binary.args, args).finish(), totalBytes(payload))
        : this.pack([id, name, args], totalBytes(payload));
    } catch (error) {
      this.pending.take(id - 1);
      return receiver.reject(error);
    }
    this.channel.send([head, ...payload]);
  }

  close(reason: string): void {
    this.channel.close(reason);
  }

  onHeader(header: HeaderReader, payloadBytes: number): readonly Buffer[] {
    if (this.closedBecause) throw this.closedBecause;
    this.lastReceivedAtMs = performance.now();
    if (this.handshake) {
      if (payloadBytes > 0) throw new Error('a payload before the handshake');
      this.handshake(header.rest().toString());
      return NO_BUFFERS;
    }
    const arriving = header.skipIf(BINARY_MARK)
      ? this.parseBinary(header, payloadBytes)
      : this.unpack(header.rest(), payloadBytes);
    this.arriving = arriving;
    if (payloadBytes === 0) return NO_BUFFERS;
    if (arriving instanceof IncomingCall) return [arriving.payload];
    const into = arriving.into ?? NO_BUFFERS;
    if (payloadBytes > totalBytes(into)) throw new Error('more data than was asked for');
    return payloadBytes === totalBytes(into) ? into : firstBytes(into, payloadBytes);
  }

  onFrame(): void {
    const { arriving } = this;
    this.arriving = undefined;
    if (arriving instanceof IncomingCall) return this.responder.run(arriving);
    if (!arriving || !this.pending.take(arriving.id - 1)) return;
    const { receiver, outcome } = arriving;
    if (outcome instanceof FsError) receiver.reject(outcome);
    else receiver.resolve(outcome);
  }

  encodeResult({ id, binary }: IncomingCall, result: unknown, payloadBytes: number): Buffer {
    if (!binary) return this.pack([-id, null, result], payloadBytes);
    const header = beginBinary(REPLY_CODE, id, binary.result, result);
    const rider = this.takeRider?.(/* inReply */ true);
    if (rider) codecOf(leaseRider).encode(rider, header);
    return writePrefix(header.finish(), payloadBytes);
  }

  encodeError({ id }: IncomingCall, code: ErrorCode, message: string): Buffer {
    return this.pack([-id, code, message], 0);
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

  private unpack(header: Buffer, payloadBytes: number): IncomingCall | Pending {
    const [message, extra] = this.unpacker.unpackMultiple(header) as unknown[];
    if (!Array.isArray(message) || extra !== undefined) throw new Error('malformed header');
    const [id, nameOrCode, body, rider] = message as unknown[];
    if (rider !== undefined)
      this.onRider?.(compiled(leaseRider).parse(rider), this.pending.items[-Number(id) - 1]?.sentAtMs);
    if (typeof id === 'number' && id < 0) {
      const pending = this.pendingWith(-id);
      pending.outcome =
        nameOrCode === null
          ? compiled(pending.call.result).parse(body)
          : new FsError(errorCode.parse(nameOrCode), String(body));
      return pending;
    }
    if (typeof id !== 'number' || typeof nameOrCode !== 'string') throw new Error('malformed request');
    return new IncomingCall(this, id, nameOrCode, body, undefined, payloadBytes);
  }

  private parseBinary(header: HeaderReader, payloadBytes: number): IncomingCall | Pending {
    const code = header.u8();
    const id = header.integer('the id', 1, Number.MAX_SAFE_INTEGER);
    const pending = code === REPLY_CODE ? this.pendingWith(id) : undefined;
    const binary = pending ? binaryCallOf(pending.call) : binaryCallWithCode(code);
    if (!binary) throw new Error('malformed header');
    if (pending) {
      pending.outcome = binary.result.decode(header, 'the result');
      const rider = header.isAtEnd ? undefined : codecOf(leaseRider).decode(header, 'the rider');
      header.requireEnd();
      if (rider) this.onRider?.(rider, pending.sentAtMs);
      return pending;
    }
    let args: unknown;
    try {
      args = binary.args.decode(header, 'the arguments');
      header.requireEnd();
    } catch (error) {
      args = new FsError('EINVAL', `bad arguments to ${binary.name}: ${messageOf(error)}`);
    }
    return new IncomingCall(this, id, binary.name, args, binary, payloadBytes);
  }

  private pendingWith(id: number): Pending {
    const pending = this.pending.items[id - 1];
    if (!pending) throw new Error('a reply to no call');
    return pending;
  }

  private pack(message: [id: number, ...rest: unknown[]], payloadBytes: number): Buffer {
    const rider = this.takeRider?.(message[0] < 0);
    if (rider !== undefined) message.push(rider);
    return writePrefix(this.packer.pack(message, RESERVE_START_SPACE | PREFIX_BYTES), payloadBytes);
  }
}
