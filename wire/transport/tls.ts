import { once } from 'node:events';
import { connect, createServer, type TLSSocket } from 'node:tls';
import { messageOf } from '../../base/errno.js';
import type { Channel, OnClose, Transport } from './channel.js';

/** The contents of PEM files. A client needs only `ca`. */
export interface TlsFiles {
  ca: string;
  cert?: string | undefined;
  key?: string | undefined;
}

const HANDSHAKE_MS = 5000;

/** If the socket has failed because TLS is misconfigured, returns a message that says how. */
function refusalIn(error: NodeJS.ErrnoException, socket: TLSSocket): string | undefined {
  if (socket.authorizationError) return `its certificate is refused (${error.message}); check tls.ca and tls.cert`;
  if (!/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/.test(error.code ?? '')) return undefined;
  return 'it answers without TLS; give every machine the same "tls" setting, and restart the servers';
}

function channelOn(socket: TLSSocket): Channel {
  let onClose: OnClose | undefined;
  const close: OnClose = (reason, refused) => {
    const notify = onClose;
    onClose = undefined;
    if (socket.connecting) socket.destroy();
    else socket.destroySoon();
    setTimeout(() => socket.destroy(), HANDSHAKE_MS).unref();
    notify?.(reason, refused);
  };
  socket.setNoDelay(true).on('error', (error: Error) => {
    const refusal = refusalIn(error, socket);
    close(refusal ?? error.message, refusal !== undefined);
  });
  socket.on('close', () => close('closed by the peer'));
  return {
    start(reader, notify) {
      onClose = notify;
      socket.on('data', (chunk: Buffer) => {
        try {
          if (onClose) reader.push(chunk);
        } catch (error) {
          close(messageOf(error));
        }
      });
    },
    send(buffers, onSent) {
      // The buffers are copied, because the stream may still hold the bytes after the channel has closed.
      if (onClose) socket.write(Buffer.concat(buffers), () => onSent?.());
      else onSent?.();
    },
    setPaused(paused) {
      if (paused) socket.pause();
      else socket.resume();
    },
    close,
  };
}

export function tls(files: TlsFiles): Transport {
  return {
    dial: ({ host, port }) => Promise.resolve(channelOn(connect({ host, port, ca: files.ca, minVersion: 'TLSv1.3' }))),

    async listen(address, onChannel) {
      const options = { cert: files.cert, key: files.key, handshakeTimeout: HANDSHAKE_MS };
      const server = createServer({ ...options, minVersion: 'TLSv1.3' }, (socket) => onChannel(channelOn(socket)));
      // The dialler gets the error too, and reports it. It is not this server's failure.
      server.on('tlsClientError', (_error, socket) => socket.destroy());
      await once(server.listen(address), 'listening');
      const bound = server.address();
      return {
        port: typeof bound === 'object' && bound ? bound.port : address.port,
        close() {
          server.close();
        },
      };
    },
  };
}
