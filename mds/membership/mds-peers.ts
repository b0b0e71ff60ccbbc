import { tryWithin } from '../../base/timing.js';
import { memberCalls, pingCalls } from '../../wire/calls/cluster.js';
import { liveMember, type View } from '../../wire/model/view.js';
import { Peers, type Endpoint, type Peer } from '../../wire/peer.js';

const CALL_TIMEOUT_MS = 2000;
const NOTIFY_TIMEOUT_MS = 1000;

/** Connections to the other metadata servers. */
export class MdsPeers {
  private readonly peers: Peers;

  constructor(
    private readonly endpoint: Endpoint,
    private readonly view: () => View,
  ) {
    this.peers = new Peers(endpoint, { timeoutMs: CALL_TIMEOUT_MS });
  }

  get(id: string): Peer {
    return this.peers.get(liveMember(this.view(), id));
  }

  /** Whether the server is in the view, and serving at this moment. */
  async isResponsive(id: string): Promise<boolean> {
    const ping = async (): Promise<unknown> => this.get(id).call(pingCalls, 'ping', null);
    return (await tryWithin(CALL_TIMEOUT_MS, ping())) !== undefined;
  }

  /** This only speeds things up: a server that misses the call sees the change at its next heartbeat. */
  notifyViewChange(): Promise<void> {
    return this.notify('notifyViewChange');
  }

  /** Calls all the other servers. One that does not answer in time is left out. */
  async notify(name: 'notifyViewChange' | 'recallLeases'): Promise<void> {
    const others = this.view().members.filter(({ id, alive }) => alive && id !== this.endpoint.identity.name);
    await Promise.all(
      others.map((member) => tryWithin(NOTIFY_TIMEOUT_MS, this.peers.get(member).call(memberCalls, name, null))),
    );
  }

  close(): void {
    this.peers.close();
  }
}
