import { messageOf } from '../base/errno.js';
import type { Log } from '../base/log.js';
import { Connection } from './connection.js';
import type { Endpoint } from './peer.js';
import type { Service } from './service.js';
import type { Address } from './transport/channel.js';

const MAX_CONNECTIONS = 16_384;

export interface Server {
  port: number;
  /** Closes every connection, but keeps listening. */
  disconnectAll(reason: string): void;
  close(): void;
}

export function answerPing(): { pid: number; nowMs: number } {
  return { pid: process.pid, nowMs: Date.now() };
}

/**
 * Listens for connections and authenticates them. A peer has only one connection: a new one closes the old one, and
 * the requests still queued on the old one are dropped.
 */
export async function startServer(endpoint: Endpoint, address: Address, service: Service, log: Log): Promise<Server> {
  const connections = new Set<Connection>();
  const byPeer = new Map<string, Connection>();
  const onUnexpectedError = (err: unknown): void => log.error({ err }, 'a call failed unexpectedly');
  const listener = await endpoint.transport.listen(address, (channel) => {
    const connection = new Connection(channel, { identity: endpoint.identity, service, onUnexpectedError });
    connections.add(connection);
    if (connections.size > MAX_CONNECTIONS) connection.close('too many connections');
    connection.ready.then(
      () => {
        byPeer.get(connection.peer)?.close('the peer has connected again');
        byPeer.set(connection.peer, connection);
      },
      (error) => log.warn({ reason: messageOf(error) }, 'refused a connection'),
    );
    void connection.closed.then(() => {
      connections.delete(connection);
      if (byPeer.get(connection.peer) === connection) byPeer.delete(connection.peer);
    });
  });
  const disconnectAll = (reason: string): void => connections.forEach((connection) => connection.close(reason));
  return {
    port: listener.port,
    disconnectAll,
    close() {
      listener.close();
      disconnectAll('the server is stopping');
    },
  };
}
