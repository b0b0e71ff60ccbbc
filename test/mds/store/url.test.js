import t from 'tap';
import { openStore } from '../../../dist/mds/store/open.js';
import { parseStoreUrl } from '../../../dist/mds/store/url.js';

t.test('the forms of a URL', async (t) => {
  for (const url of ['sqlite:/a/b c.db', 'sqlite:///a/b c.db']) t.equal(parseStoreUrl(url).path, '/a/b c.db');
  t.has(parseStoreUrl('etcd://a:1,[::1]:2'), { endpoints: ['a:1', '[::1]:2'], prefix: '/motleyfs/', compact: true });
  t.has(parseStoreUrl('etcds://a:1/x?ca=/c&compact=off'), { prefix: '/x/', tls: { ca: '/c' }, compact: false });
  for (const url of ['postgres://u@h/d', 'postgresql:///d']) t.same(parseStoreUrl(url), { engine: 'postgres', url });
  for (const [url, remedy] of [
    ['meta.db', /write sqlite:/],
    ['sqlite:meta.db', /absolute/],
    ['sqlite://meta.db', /absolute/],
    ['etcd://a', /HOST:PORT/],
    ['etcd://a:70000', /HOST:PORT/],
    ['etcd://a:1/x/y', /prefix/],
    ['etcd://a:1?ca=/c', /etcds/],
    ['etcds://a:1?cert=/c', /together/],
    ['etcds://a:1?what=1', /parameters/],
  ]) {
    t.throws(() => parseStoreUrl(url), remedy, url);
  }
});

t.test('no error shows a password', async (t) => {
  for (const url of [
    'mysql://u:SECRET@127.0.0.1/d',
    'etcd://u:SECRET@127.0.0.1:1',
    'u:SECRET@127.0.0.1',
    'host=127.0.0.1 password=SECRET',
    'postgres://u:SECRET/SECRET@127.0.0.1/d',
    'postgres://u:SECRET#SECRET@127.0.0.1/d',
    'postgres://u:SECRET@SECRET@127.0.0.1:port/d',
    'postgres://u@127.0.0.1:port/d?password=SECRET',
    'postgres://u@127.0.0.1:1/d?password=SECRET@SECRET',
  ]) {
    const error = await openStore(url).catch((error) => error);
    t.match(error.message, /\*\*\*/);
    t.notMatch(error.stack, /SECRET/);
  }
});
