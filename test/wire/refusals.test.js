import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Connection } from '../../dist/wire/connection.js';
import { MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES } from '../../dist/wire/frames.js';
import { tcp } from '../../dist/wire/transport/tcp.js';
import { tls } from '../../dist/wire/transport/tls.js';
import { makeCertificates } from '../support/certificates.js';
import { echoCalls, frame, HOST, identityOf, peerOf, prefix, sendRaw, startEcho } from './support.js';

const dir = t.testdir();
async function pemsFor(name, addresses) {
  const paths = await makeCertificates(join(dir, name), addresses);
  return Object.fromEntries(Object.entries(paths).map(([kind, path]) => [kind, readFileSync(path, 'utf8')]));
}
const ours = await pemsFor('ours');
const elsewhere = await pemsFor('elsewhere', ['127.0.0.2']);
const hello = (peer) => peer.call(echoCalls, 'echo', { text: 'hello' });

for (const [name, transport] of Object.entries({ TCP: tcp, TLS: tls(ours) })) {
  await t.test(`over ${name}, a server refuses wrong credentials and bad frames, and keeps serving`, async (t) => {
    const port = await startEcho(t, transport);
    const friend = peerOf(t, port, { transport, identity: identityOf('friend') });
    await hello(friend);
    const as = (changes) => hello(peerOf(t, port, { transport, identity: identityOf('friend', changes) }));
    await t.rejects(as({ secret: Buffer.from('wrong') }), { code: 'EREFUSED', message: /wrong secret/ });
    await t.rejects(as({ cluster: 'theirs' }), { code: 'EREFUSED', message: /ours is not cluster theirs/ });
    await t.rejects(hello(peerOf(t, port, { transport, id: 'other' })), { message: /where other was expected/ });

    for (const bytes of [prefix(MAX_HEADER_BYTES + 1, 0), prefix(1, MAX_PAYLOAD_BYTES + 1), frame('garbage')]) {
      const channel = await transport.dial({ host: HOST, port });
      const connection = new Connection(channel, { identity: identityOf('broken'), expected: 'server' });
      await connection.ready;
      channel.send([bytes]);
      await t.resolves(connection.closed, 'a bad frame after the handshake closes its connection');
    }

    const sent = randomBytes(MAX_PAYLOAD_BYTES);
    const received = Buffer.alloc(MAX_PAYLOAD_BYTES);
    await friend.call(echoCalls, 'echo', { text: '' }, { send: [sent], into: [received] });
    t.ok(received.equals(sent), 'the largest payload goes there and back');
  });
}

await t.test('bad input before the handshake is refused, and the server keeps serving', async (t) => {
  const port = await startEcho(t);
  t.match(await sendRaw(port, frame('{"protocol":99}')), /protocol version 99 cannot talk to version \d+/);
  t.match(await sendRaw(port, frame('{"protocol":2,"cluster":"ours","name":"x"}')), /wrong secret/);
  const garbage = ['GET / HTTP/1.1\r\n\r\n', prefix(2000, 0), frame('[1,"echo"]'), frame('{}', Buffer.alloc(9))];
  for (const bytes of garbage) t.notMatch(await sendRaw(port, bytes), /proof/, 'garbage closes the connection');
  t.same(await hello(peerOf(t, port)), { text: 'hello' });
});

await t.test('a certificate must be signed by the authority, and name the address', async (t) => {
  const port = await startEcho(t, tls(elsewhere));
  const trusting = ({ ca }) => hello(peerOf(t, port, { transport: tls({ ca }) }));
  await t.rejects(trusting(ours), { code: 'EREFUSED', message: /certificate.*tls\.ca/ });
  await t.rejects(trusting(elsewhere), { code: 'EREFUSED', message: /127\.0\.0\.1 is not in the cert/ });
});

await t.test('a client with TLS is told that the server has none', async (t) => {
  const port = await startEcho(t);
  await t.rejects(hello(peerOf(t, port, { transport: tls(ours) })), { code: 'EREFUSED', message: /without TLS/ });
});
