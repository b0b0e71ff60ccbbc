// The serving side of a connection. It runs the peer's calls, sends their replies, and pushes back on a peer that sends
// faster than the handlers work.
import { EMPTY } from '../base/buffers.js';
import { codeOf, FsError, messageOf, type ErrorCode } from '../base/errno.js';
import type { BinaryCall } from './calls/binary-calls.js';
import type { Call } from './calls/table.js';
import type { Connection, ConnectionOptions } from './connection.js';
import { payloadPool, type RpcRequest } from './service.js';
import type { Channel } from './transport/channel.js';

/** Above any of these limits, a connection stops reading until its handlers have caught up. */
const MAX_OPEN_REQUESTS = 4096;
const MAX_HELD_BYTES = 32 << 20;
const MAX_HELD_BYTES_IN_PROCESS = 64 << 20;

let heldBytesInProcess = 0;

/** A call of the peer, from the arrival of its header until its reply has been sent. */
export class IncomingCall implements RpcRequest {
  readonly payload: Buffer;
  readonly buffer: Buffer | undefined;
  reply: RpcRequest['reply'] = undefined;

  /** `args` is an `FsError` if a binary header could not be decoded. */
  constructor(
    readonly connection: Connection,
    readonly id: number,
    readonly name: string,
    readonly args: unknown,
    readonly binary: BinaryCall | undefined,
    payloadBytes: number,
  ) {
    this.buffer = payloadBytes > 0 ? payloadPool.acquire(payloadBytes) : undefined;
    this.payload = this.buffer?.subarray(0, payloadBytes) ?? EMPTY;
  }

  get validatedAs(): Call | undefined {
    return this.binary?.call;
  }
}

/** Makes the start of a reply's frame, for a payload of `payloadBytes`. */
export interface ReplyEncoder {
  encodeResult(call: IncomingCall, result: unknown, payloadBytes: number): Buffer;
  encodeError(call: IncomingCall, code: ErrorCode, message: string): Buffer;
}

export class Responder {
  private openRequests = 0;
  private heldBytes = 0;
  private paused = false;

  constructor(
    private readonly channel: Channel,
    private readonly encoder: ReplyEncoder,
    private readonly options: ConnectionOptions,
  ) {}

  run(call: IncomingCall): void {
    this.adjustInFlight(1, call.buffer?.length ?? 0);
    let result: unknown;
    try {
      if (!this.options.service) throw new FsError('ENOSYS', 'this peer takes no calls');
      if (call.args instanceof FsError) throw call.args;
      result = this.options.service(call.name, call.args, call);
    } catch (error) {
      return this.fail(call, error);
    }
    if (!(result instanceof Promise)) return this.succeed(call, result);
    result.then(
      (value) => this.succeed(call, value),
      (error) => this.fail(call, error),
    );
  }

  private succeed(call: IncomingCall, result: unknown): void {
    const { reply } = call;
    let head: Buffer;
    try {
      head = this.encoder.encodeResult(call, result, reply?.bytes ?? 0);
    } catch (error) {
      return this.fail(call, error);
    }
    this.finish(call, reply ? [head, reply.buffer.subarray(0, reply.bytes)] : [head]);
  }

  private fail(call: IncomingCall, error: unknown): void {
    if (!(error instanceof FsError)) this.options.onUnexpectedError?.(error);
    this.finish(call, [this.encoder.encodeError(call, codeOf(error), messageOf(error))]);
  }

  private finish({ buffer, reply }: IncomingCall, frame: Buffer[]): void {
    if (buffer) payloadPool.release(buffer);
    this.adjustInFlight(0, (reply?.buffer.length ?? 0) - (buffer?.length ?? 0));
    this.channel.send(frame, reply ? () => this.onSent(reply.buffer) : this.onSent);
  }

  private readonly onSent = (buffer?: Buffer): void => {
    if (buffer) payloadPool.release(buffer);
    this.adjustInFlight(-1, -(buffer?.length ?? 0));
  };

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
}
