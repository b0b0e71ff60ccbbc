import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { sh } from './cluster.js';

/**
 * Makes a certificate authority and a certificate for `addresses` in `dir`, and returns the paths `{ca, cert, key}`.
 */
export async function makeCertificates(dir, addresses = ['127.0.0.1']) {
  mkdirSync(dir, { recursive: true });
  await sh(
    `cd "$1"; new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
    $new -subj /CN=authority -keyout ca.key -out ca.pem
    $new -subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key -addext "subjectAltName=$2"`,
    dir,
    addresses.map((address) => `IP:${address}`).join(),
  );
  return { ca: join(dir, 'ca.pem'), cert: join(dir, 'server.pem'), key: join(dir, 'server.key') };
}
