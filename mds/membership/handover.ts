import { findMember } from '../../wire/model/view.js';
import type { Guard } from '../store/contract.js';
import type { Records } from '../transactions/records.js';
import { editMember } from './reconcile.js';
import type { ViewRecord } from './view-record.js';

/**
 * The old owner's step in a handover. The server has already stopped serving the file sets that the new placement
 * gives to others. This waits until their leases are `recalled`, finishes its commits and loans on them, and records
 * in the view that it has released them. `reconcile` ends the handover once every old owner has done so.
 */
export async function releaseFilesets(
  self: string,
  guard: Guard,
  views: ViewRecord,
  records: Records,
  recalled: Promise<unknown>,
): Promise<void> {
  const { placedEpoch, earlier } = views.current;
  const member = findMember(views.current, self);
  if (earlier.length === 0 || !member || member.releasedEpoch >= placedEpoch) return;
  await recalled;
  await records.drain();
  await views.update((view) => {
    if (view.placedEpoch === placedEpoch) editMember(view, self, { releasedEpoch: placedEpoch });
    return { guards: [guard] };
  });
}
