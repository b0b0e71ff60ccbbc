import t from 'tap';
import { Fairness } from '../../../dist/mds/control/fairness.js';

const server = (id, kind) => ({ id, class: kind, alive: true, slowdown: 1, costs: null });
const view = { dataServers: [server('h', 'hdd'), server('s', 'ssd')], settings: { fairness: true, expectedUsers: 0 } };

t.test('a user with small requests is allotted the bytes that its weight can give it', async (t) => {
  const fairness = new Fairness();
  const onHdd = [
    { uid: 1, bytes: 10e6, seconds: 0.5 },
    { uid: 2, bytes: 1e6, seconds: 0.5 },
  ];
  fairness.recordUsage('s', [{ uid: 2, bytes: 10e6, seconds: 0.1 }], view);
  fairness.recordUsage('h', onHdd, view);
  const allotted = new Map(fairness.status(view).users.map(({ uid, allotted }) => [uid, Math.round(allotted.hdd)]));
  t.same([allotted.get(1), allotted.get(2)], [10e6, 1e6], 'half of the disk each');
  const weights = fairness.recordUsage('h', onHdd, view).map(([, weight]) => weight.toFixed(6));
  t.same(weights, ['1.000000', '1.000000']);
});
