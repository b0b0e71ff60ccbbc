/** Network namespaces that stand in for machines on one switch. Nothing joins them to this machine's own network. */
import { sh, shell } from './cluster.js';

/** Skips aloud, or fails in CI, unless this process can make namespaces. */
export async function canMakeMachines(t) {
  if ((await shell('unshare --net ip link add name one type veth peer name two')).status === 0) return true;
  const reason = 'needs root, and the package iproute2';
  if (process.env.CI) t.fail(reason);
  else t.pass('network namespaces', { skip: reason });
  return false;
}

/**
 * Returns a machine for each name, and `remove()`. A machine has an `address`, `cut()`, `heal()`, and a `prefix` that
 * runs a command on it, under its own host name. Mounts that it makes are seen here.
 */
export async function makeMachines(names) {
  const spaceOf = (name) => `motley-${process.pid}-${name}`;
  const hub = spaceOf('switch');
  // The first `ip netns add` makes this folder a mount point. It stays one only if a namespace is still in it.
  const wasMounted = (await shell('mountpoint --quiet /run/netns')).status === 0;
  const remove = async () => {
    await shell('for space; do ip netns del $space || true; done', hub, ...names.map(spaceOf));
    if (!wasMounted) await shell('umount /run/netns');
  };
  const machines = {};
  try {
    await sh('ip netns add $1; ip -n $1 link add name hub up type bridge', hub);
    for (const [index, name] of names.entries()) {
      const [space, port, address] = [spaceOf(name), `port${index}`, `10.77.0.${index + 1}`];
      await sh(
        `ip netns add $2; ip -n $1 link add name $3 type veth peer name eth0 netns $2; ip -n $1 link set $3 master hub up
        ip -n $2 address add $4/24 dev eth0; ip -n $2 link set eth0 up; ip -n $2 link set lo up`,
        ...[hub, space, port, address],
      );
      machines[name] = {
        address,
        prefix: [
          'nsenter',
          `--net=/run/netns/${space}`,
          'unshare',
          '--uts',
          'sh',
          '-c',
          'hostname $0; exec "$@"',
          name,
        ],
        // The machine's own link stays up, so its packets vanish without an error.
        cut: () => sh('ip -n $1 link set $2 nomaster', hub, port),
        heal: () => sh('ip -n $1 link set $2 master hub', hub, port),
      };
    }
  } catch (error) {
    await remove();
    throw error;
  }
  return { ...machines, remove };
}
