import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { z } from 'zod';
import { FsError } from '../base/errno.js';

const PROTOCOL_VERSION = 2;
export const MAX_HANDSHAKE_BYTES = 1024;

export interface Identity {
  cluster: string;
  secret: Buffer;
  /** A server's id, or a client's session. */
  name: string;
  /** The cluster's epoch, once this process has state that belongs to one. */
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

/** The refusal between processes of different clusters. */
export class WrongClusterError extends FsError {}

/**
 * Both ends prove the cluster's secret without showing it. The listener greets with a nonce, the dialler answers
 * with its own and a proof over both, and the listener ends with its proof. Messages are JSON.
 */
export class Handshake {
  private readonly nonce = randomBytes(16).toString('hex');
  private greeting: Message | undefined;

  /** `expected` is the server that a dialler wants to reach; a listener has none. */
  constructor(
    private readonly self: Identity,
    private readonly expected: string | undefined,
    private readonly send: (text: string) => void,
  ) {}

  start(): void {
    if (this.expected === undefined) this.say({});
  }

  /** Returns the peer's name once it is proven. Throws if it is refused. */
  receive(text: string): string | undefined {
    const heard = message.parse(JSON.parse(text));
    if (heard.refused !== undefined) throw new FsError('EREFUSED', heard.refused);
    if (heard.protocol !== PROTOCOL_VERSION) {
      this.refuse(`protocol version ${heard.protocol} cannot talk to version ${PROTOCOL_VERSION}; upgrade the older`);
    }
    if (heard.cluster !== this.self.cluster) {
      this.refuse(
        `cluster ${heard.cluster} is not cluster ${this.self.cluster}; check the configuration`,
        WrongClusterError,
      );
    }
    if (this.expected === undefined) {
      this.check(heard, 'dialler');
      this.checkEpoch(heard);
      this.say({ proof: this.proof('listener', this.self.name, this.nonce, heard.nonce) });
      return heard.name;
    }
    if (heard.name !== this.expected) throw new Error(`${heard.name} answers where ${this.expected} was expected`);
    if (this.greeting) {
      this.check({ ...heard, nonce: this.greeting.nonce }, 'listener');
      return heard.name;
    }
    this.greeting = heard;
    this.say({ proof: this.proof('dialler', this.self.name, this.nonce, heard.nonce) });
    return undefined;
  }

  private check(heard: Message, role: string): void {
    const expected = Buffer.from(this.proof(role, heard.name, heard.nonce, this.nonce));
    const given = Buffer.from(heard.proof ?? '');
    if (heard.name && given.length === expected.length && timingSafeEqual(given, expected)) return;
    this.refuse('wrong secret; copy the file "secret" from the cluster\'s directory');
  }

  /** A listener that is behind will be refused by the cluster in its turn, so the dialler may try again. */
  private checkEpoch({ epoch }: Message): void {
    const own = this.self.epoch;
    if (epoch === undefined || own === undefined || epoch === own) return;
    if (epoch > own) throw new Error(`${this.self.name} has not heard that the store has been loaded anew`);
    this.refuse('the store has been restored or moved since this client connected; unmount, and mount again');
  }

  private proof(...parts: (string | undefined)[]): string {
    return createHmac('sha256', this.self.secret).update(JSON.stringify(parts)).digest('hex');
  }

  private refuse(refused: string, Kind = FsError): never {
    this.send(JSON.stringify({ protocol: PROTOCOL_VERSION, refused }));
    throw new Kind('EREFUSED', refused);
  }

  private say(fields: Partial<Message>): void {
    const { cluster, name, epoch } = this.self;
    this.send(JSON.stringify({ protocol: PROTOCOL_VERSION, cluster, name, epoch, nonce: this.nonce, ...fields }));
  }
}
