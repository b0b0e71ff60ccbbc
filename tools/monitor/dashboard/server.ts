// `motley dashboard` serves one read-only web page, which is rendered on the server. This file is the HTTP server.
// feed.ts supplies the samples (the same ones as `motley top` shows), and files.ts looks up files. page.ts assembles
// the page from panels.ts and layout-picture.ts, which use the widgets in widgets.ts and the escaping in html.ts.

import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import { isIP, isIPv6, type AddressInfo } from 'node:net';
import { hostname } from 'node:os';
import { basename } from 'node:path';
import { codeOf, messageOf } from '../../../base/errno.js';
import { Sampler } from '../top/sampler.js';
import { ASSETS } from './assets.js';
import { Feed } from './feed.js';
import { FileLookup } from './files.js';
import { renderPage } from './page.js';

const MAX_CONNECTIONS = 128;

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; img-src data:; " +
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
  allow: 'GET, HEAD',
};

interface Reply {
  status?: number;
  type?: string;
  body: string;
}

export interface Dashboard {
  url: string;
  loopback: boolean;
  stop: () => Promise<void>;
}

/**
 * Guards against DNS rebinding: a web site can point one of its own names at this address, and so make a browser read
 * the page for it. It cannot do that with an IP address or with this machine's names. The port is not checked, because
 * a tunnel changes it.
 */
function isOurHost(header: string | undefined, listen: string): boolean {
  const [, bracketed, bare] = /^(?:\[(.+)\]|([^:]+))(?::\d+)?$/.exec(header?.toLowerCase() ?? '') ?? [];
  const host = bracketed ?? bare ?? '';
  return isIP(host) !== 0 || ['localhost', listen, hostname()].some((name) => name.toLowerCase() === host);
}

/** Starts the HTTP server. The cluster need not be running. */
export async function startDashboard(dir: string, listen: string, port: number): Promise<Dashboard> {
  const sampler = await Sampler.open(dir);
  const files = new FileLookup(dir);
  const feed = new Feed(sampler, files);

  async function answer({ method, headers, url = '' }: IncomingMessage): Promise<Reply> {
    if (!isOurHost(headers.host, listen))
      return {
        status: 403,
        body: "This host name is not the dashboard's; use its address, or give the name to --listen.\n",
      };
    if (method !== 'GET' && method !== 'HEAD') return { status: 405, body: 'The dashboard is read-only.\n' };
    const [, route = '', query] = /^([^?]*)(.*)$/s.exec(url) ?? [];
    if (route !== '/') return ASSETS.get(route) ?? { status: 404, body: 'There is no such page; go to /.\n' };
    const typedPath = new URLSearchParams(query).get('path') ?? '';
    const [snapshot, found] = await Promise.all([feed.current(), typedPath ? files.findLayout(typedPath) : undefined]);
    return { type: 'text/html', body: renderPage(basename(dir), snapshot, typedPath, found).text };
  }

  const server = createServer((request, response) => {
    void answer(request)
      .catch((error: unknown): Reply => ({ status: 502, body: `${messageOf(error)}\n` }))
      .then(({ status = 200, type = 'text/plain', body }) =>
        response.writeHead(status, { ...HEADERS, 'content-type': `${type}; charset=utf-8` }).end(body),
      );
  });
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(port, listen), 'listening').catch((cause: unknown) => {
    const portIsWrong = ['EADDRINUSE', 'EACCES'].includes(codeOf(cause));
    const remedy = portIsWrong ? 'give another --port' : 'give --listen an address of this machine';
    throw new Error(`cannot serve the dashboard (${messageOf(cause)}); ${remedy}`, { cause });
  });
  const bound = server.address() as AddressInfo;
  const host = ['0.0.0.0', '::'].includes(bound.address) ? hostname() : listen;
  return {
    url: `http://${isIPv6(host) ? `[${host}]` : host}:${bound.port}/`,
    loopback: /^(127\.|::1$)/.test(bound.address),
    async stop() {
      server.close().closeAllConnections();
      sampler.close();
      await files.close();
    },
  };
}
