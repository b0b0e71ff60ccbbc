import { isDeepStrictEqual } from 'node:util';
import { addServer, removeServer, shares } from '../../policy/anu/map.js';
import type { Member, View } from '../../wire/model/view.js';

export function isServing(member: Member): boolean {
  return member.alive && member.duty === 'active';
}

/**
 * Turns `edited` into the successor of `old`. It updates ANU's map to match the serving members, begins or ends a
 * handover, and chooses a new delegate if the old one no longer qualifies.
 */
export function reconcile(old: View, edited: View): View {
  const view = { ...edited, epoch: old.epoch + 1 };
  const serving = view.members.filter(isServing).map(({ id }) => id);
  let { map } = view.placement;
  for (const id of serving) map = addServer(map, id);
  for (const id of shares(map).keys()) if (!serving.includes(id)) map = removeServer(map, id);
  view.placement = { ...view.placement, map };

  if (!isDeepStrictEqual(view.placement, old.placement)) {
    view.earlier = [...old.earlier, old.placement];
    view.placedEpoch = view.epoch;
  }
  const formerOwners = new Set(view.earlier.flatMap((placement) => [...shares(placement.map).keys()]));
  const hasNotReleased = ({ id, alive, releasedEpoch }: Member): boolean =>
    alive && formerOwners.has(id) && releasedEpoch < view.placedEpoch;
  if (!view.members.some(hasNotReleased)) view.earlier = [];

  const candidates = serving.length > 0 ? serving : view.members.filter(({ alive }) => alive).map(({ id }) => id);
  // The delegate is the empty string while no server is alive.
  if (!candidates.includes(view.delegate)) view.delegate = candidates[0] ?? '';
  return view;
}

/** Applies `edit` to the member, in a view that is being edited. */
export function editMember(view: View, id: string, edit: Partial<Member>): void {
  view.members = view.members.map((member) => (member.id === id ? { ...member, ...edit } : member));
}
