import { once } from 'node:events';
import { connect } from 'node:net';
import { z } from 'zod';
import { nullLog } from '../../dist/base/log.js';
import { Peer } from '../../dist/wire/peer.js';
import { startServer } from '../../dist/wire/server.js';
import { payloadPool, serve } from '../../dist/wire/service.js';
import { tcp } from '../../dist/wire/transport/tcp.js';

export const HOST = '127.0.0.1';

export const identityOf = (name, changes) => ({ cluster: 'ours', secret: Buffer.from('right'), name, ...changes });

const word = z.object({ text: z.string() });
export const echoCalls = { echo: { args: word, result: word } };
export const echoService = serve(echoCalls, {
  echo(args, request) {
    const { payload } = request;
    request.reply = { buffer: payloadPool.acquire(payload.length), bytes: payload.length };
    payload.copy(request.reply.buffer);
    return args;
  },
});

export function frame(header, payload = Buffer.alloc(0)) {
  return Buffer.concat([prefix(Buffer.byteLength(header), payload.length), Buffer.from(header), payload]);
}

export function prefix(headerBytes, payloadBytes) {
  const bytes = Buffer.alloc(8);
  bytes.writeUInt32LE(headerBytes, 0);
  bytes.writeUInt32LE(payloadBytes, 4);
  return bytes;
}

/** Runs an echo server in this process, on loopback, until the test ends. Returns its port. */
export async function startEcho(t, transport = tcp) {
  const endpoint = { identity: identityOf('server'), transport };
  const server = await startServer(endpoint, { host: HOST, port: 0 }, echoService, nullLog);
  t.teardown(() => server.close());
  return server.port;
}

export function peerOf(t, port, { identity = identityOf('client'), transport = tcp, id = 'server' } = {}) {
  const peer = new Peer({ identity, transport }, id, { host: HOST, port });
  t.teardown(() => peer.close('the test has ended'));
  return peer;
}

/** Sends `bytes` without a handshake, and returns what the server says before it hangs up. */
export async function sendRaw(port, bytes) {
  const socket = connect(port, HOST);
  const chunks = [];
  socket.on('data', (chunk) => chunks.push(chunk));
  socket.on('error', () => {
    // The server may reset the connection when it refuses the bytes. Only what it has sent matters.
  });
  await once(socket, 'connect');
  socket.write(bytes);
  await new Promise((resolve) => socket.on('close', resolve));
  return Buffer.concat(chunks).toString('latin1');
}
