// Network namespaces that stand in for machines on one switch. They are not connected to this machine's own network.
import { sh, shell } from './cluster.js';

/** Returns whether this process can make network namespaces. If it cannot, this records a skip, or a failure in CI. */
export async function canMakeMachines(t) {
  if ((await shell('unshare --net ip link add name one type veth peer name two')).status === 0) return true;
  const reason = 'needs root, and the package iproute2';
  if (process.env.CI) t.fail(reason);
  else t.pass('network namespaces', { skip: reason });
  return false;
}

/**
 * Returns a machine for each name, and `remove()`. A machine has an `address`, `disconnect()` to disconnect it from the
 * switch, `heal()` to reconnect it, and a `prefix` that runs a command on it under its own host name. All machines
 * share this process's mounts.
 */
export async function makeMachines(names) {
  const namespaceOf = (name) => `motley-${process.pid}-${name}`;
  const hub = namespaceOf('switch');
  // The first `ip netns add` makes this folder a mount point. If this run did that, `remove` unmounts it again.
  const wasMounted = (await shell('mountpoint --quiet /run/netns')).status === 0;
  const remove = async () => {
    await shell('for space; do ip netns del $space || true; done', hub, ...names.map(namespaceOf));
    if (!wasMounted) await shell('umount /run/netns');
  };
  const machines = {};
  try {
    await sh('ip netns add $1; ip -n $1 link add name hub up type bridge', hub);
    for (const [index, name] of names.entries()) {
      const namespace = namespaceOf(name);
      const port = `port${index}`;
      const address = `10.77.0.${index + 1}`;
      await sh(
        `ip netns add $2; ip -n $1 link add name $3 type veth peer name eth0 netns $2; ip -n $1 link set $3 master hub up
        ip -n $2 address add $4/24 dev eth0; ip -n $2 link set eth0 up; ip -n $2 link set lo up`,
        ...[hub, namespace, port, address],
      );
      machines[name] = {
        address,
        prefix: [
          'nsenter',
          `--net=/run/netns/${namespace}`,
          'unshare',
          '--uts',
          'sh',
          '-c',
          'hostname $0; exec "$@"',
          name,
        ],
        // The machine's own link stays up, so its packets vanish without an error.
        disconnect: () => sh('ip -n $1 link set $2 nomaster', hub, port),
        heal: () => sh('ip -n $1 link set $2 master hub', hub, port),
      };
    }
  } catch (error) {
    await remove();
    throw error;
  }
  return { ...machines, remove };
}
