import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onPath } from '../../support/needs.js';

export const CHROMIUM = onPath('chromium') ?? onPath('chromium-browser');

const FLAGS = [
  ...['--headless', '--disable-gpu', '--disable-quic', '--no-first-run', '--remote-debugging-pipe'],
  ...['--disable-background-networking', '--disable-component-update', '--disable-sync'],
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ...(process.getuid() === 0 ? ['--no-sandbox'] : []),
];

/**
 * Opens one tab of a real Chromium, and drives it through the DevTools protocol. The messages are JSON, each ended by a
 * NUL byte, and pass through descriptors 3 and 4.
 */
export async function openBrowser() {
  const profile = mkdtempSync(join(tmpdir(), 'motley-browser-'));
  const child = spawn(CHROMIUM, [...FLAGS, `--user-data-dir=${profile}`], {
    stdio: ['ignore', 'ignore', 'ignore', 'pipe', 'pipe'],
  });
  const ended = once(child, 'exit');
  const waiting = [];
  const events = [];
  let unread = '';
  for (const pipe of [child.stdio[3], child.stdio[4]]) {
    pipe.on('error', () => {
      // The pipes break when Chromium exits, and `call` reports that exit.
    });
  }
  child.stdio[4].setEncoding('utf8').on('data', (text) => {
    const messages = (unread + text).split('\0');
    unread = messages.pop();
    for (const message of messages.map((each) => JSON.parse(each)))
      if (message.id) waiting[message.id - 1](message);
      else events.push(message);
  });
  async function call(method, params = {}, sessionId = undefined) {
    const answer = new Promise((resolve) => waiting.push(resolve));
    child.stdio[3].write(`${JSON.stringify({ id: waiting.length, method, params, sessionId })}\0`);
    const { error, result } = await Promise.race([answer, ended.then(() => ({ error: { message: 'it has ended' } }))]);
    if (error) throw new Error(`Chromium, ${method}: ${error.message}`);
    return result;
  }
  const { targetId } = await call('Target.createTarget', { url: 'about:blank' });
  const { sessionId } = await call('Target.attachToTarget', { targetId, flatten: true });
  const send = (method, params) => call(method, params, sessionId);
  await Promise.all(['Network', 'Log', 'Runtime'].map((domain) => send(`${domain}.enable`)));
  return {
    send,
    eventsOf: (name) => events.filter(({ method }) => method === name).map(({ params }) => params),
    async evaluate(expression) {
      const { result, exceptionDetails } = await send('Runtime.evaluate', { expression, returnByValue: true });
      if (exceptionDetails) throw new Error(result.description);
      return result.value;
    },
    async close() {
      await call('Browser.close').catch(() => {
        // Chromium may exit before it replies.
      });
      await ended;
      rmSync(profile, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
