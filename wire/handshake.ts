import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import { FsError } from '../base/errno.js';

const PROTOCOL_VERSION = 2;
export const MAX_HANDSHAKE_BYTES = 1024;

export interface Identity {
  cluster: string;
  secret: Buffer;
  /** A server's id, or the name of a client's session. */
  name: string;
  /**
   * The cluster's epoch, which changes when the store is restored. It is unset until the process has state from one.
   */
  epoch?: number;
}

const message = z.object({
  protocol: z.number(),
  cluster: z.string().optional(),
  name: z.string().max(128).optional(),
  nonce: z.string().optional(),
  epoch: z.number().optional(),
  proof: z.string().optional(),
  refused: z.string().optional(),
});
type Message = z.infer<typeof message>;

/** The two ends belong to different clusters. */
export class WrongClusterError extends FsError {}

/**
 * Each end proves that it knows the cluster's secret, without sending it. The listener greets with a nonce. The
 * dialler answers with its own nonce and an HMAC over both, and the listener ends with its HMAC. Messages are JSON.
 */
export class Handshake {
  private readonly nonce = randomBytes(16).toString('hex');
  private greeting: Message | undefined;

  /** `expected` is the id of the server that a dialler wants to reach. It is undefined for a listener. */
  constructor(
    private readonly self: Identity,
    private readonly expected: string | undefined,
    private readonly send: (text: string) => void,
  ) {}

  start(): void {
    if (this.expected === undefined) this.sendMessage({});
  }

  /** Returns the peer's name once the peer is authenticated, and undefined until then. Throws if either end refuses. */
  receive(text: string): string | undefined {
    const received = message.parse(JSON.parse(text));
    if (received.refused !== undefined) throw new FsError('EREFUSED', received.refused);
    if (received.protocol !== PROTOCOL_VERSION) {
      this.refuse(
        `protocol version ${received.protocol} cannot talk to version ${PROTOCOL_VERSION}; upgrade the older`,
      );
    }
    if (received.cluster !== this.self.cluster) {
      this.refuse(
        `cluster ${received.cluster} is not cluster ${this.self.cluster}; check the configuration`,
        WrongClusterError,
      );
    }
    if (this.expected === undefined) {
      this.checkProof(received, 'dialler');
      this.checkEpoch(received);
      this.sendMessage({ proof: this.proof('listener', this.self.name, this.nonce, received.nonce) });
      return received.name;
    }
    if (received.name !== this.expected)
      throw new Error(`${received.name} answers where ${this.expected} was expected`);
    if (this.greeting) {
      this.checkProof({ ...received, nonce: this.greeting.nonce }, 'listener');
      return received.name;
    }
    this.greeting = received;
    this.sendMessage({ proof: this.proof('dialler', this.self.name, this.nonce, received.nonce) });
    return undefined;
  }

  private checkProof(received: Message, role: string): void {
    const expected = Buffer.from(this.proof(role, received.name, received.nonce, this.nonce));
    const given = Buffer.from(received.proof ?? '');
    if (received.name && given.length === expected.length && timingSafeEqual(given, expected)) return;
    this.refuse('wrong secret; copy the file "secret" from the cluster\'s directory');
  }

  /**
   * A dialler from an earlier epoch is refused for good. If it is the listener that is behind, the cluster will soon
   * refuse the listener, so the dialler gets an error that it may retry.
   */
  private checkEpoch({ epoch }: Message): void {
    const own = this.self.epoch;
    if (epoch === undefined || own === undefined || epoch === own) return;
    if (epoch > own) throw new Error(`${this.self.name} does not know yet that the store has been restored or moved`);
    this.refuse('the store has been restored or moved since this client connected; unmount, and mount again');
  }

  private proof(...parts: (string | undefined)[]): string {
    return createHmac('sha256', this.self.secret).update(JSON.stringify(parts)).digest('hex');
  }

  private refuse(refused: string, ErrorClass = FsError): never {
    this.send(JSON.stringify({ protocol: PROTOCOL_VERSION, refused }));
    throw new ErrorClass('EREFUSED', refused);
  }

  private sendMessage(fields: Partial<Message>): void {
    const { cluster, name, epoch } = this.self;
    this.send(JSON.stringify({ protocol: PROTOCOL_VERSION, cluster, name, epoch, nonce: this.nonce, ...fields }));
  }
}
