import { Linter } from 'eslint';
import t from 'tap';
import config from '../../eslint.config.js';

const { plugins, rules } = config.find((entry) => entry.rules?.['motley/layers']);
const layersOnly = { files: ['**/*.ts'], plugins, rules: { 'motley/layers': rules['motley/layers'] } };

const complaints = (file, code) => new Linter().verify(code, layersOnly, file).map(({ message }) => message);

t.test('an import against the arrows is refused, in every form', async (t) => {
  for (const code of [
    "import { a } from '../../dataserver/server.js';",
    "export { a } from '../../dataserver/server.js';",
    "export * from '../store/../../dataserver/server.js';",
    "await import('../../dataserver/server.js');",
  ])
    t.same(complaints('mds/gc/a.ts', code).length, 1, code);
  t.match(complaints('policy/a.ts', "import '../base/log.js';"), [/policy\/ may not import base\/log.js/]);
  t.match(complaints('wire/a.ts', "import '../policy/locks.js';"), [/may not import/]);
  t.match(complaints('daemons/keeper/a.ts', "import '../../tools/cli/output.js';"), [/may not import/]);
});

t.test("only a service's main.ts may import daemons/process", async (t) => {
  const code = "import '../daemons/process/metrics.js'; import './other.js'; import '../wire/peer.js';";
  t.same(complaints('mds/main.ts', code), []);
  t.match(complaints('mds/server.ts', code), [/may not import daemons\/process/]);
});

t.test('a new folder must be given its arrows', async (t) => {
  t.match(complaints('elsewhere/a.ts', ''), [/Give this folder its arrows/]);
});
