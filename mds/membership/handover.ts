import { findMember } from '../../wire/model/view.js';
import type { Guard } from '../store/contract.js';
import type { Records } from '../transactions/records.js';
import { editMember } from './reconcile.js';
import type { ViewRecord } from './view-record.js';

/**
 * An old owner's part in a handover. It has stopped serving what the placement gives to others; this finishes its
 * commits and loans there, and says in the view that it has let go. `reconcile` ends the handover once all have.
 */
export async function releaseFilesets(self: string, guard: Guard, views: ViewRecord, records: Records): Promise<void> {
  const { placedEpoch, earlier } = views.current;
  const member = findMember(views.current, self);
  if (earlier.length === 0 || !member || member.releasedEpoch >= placedEpoch) return;
  await records.drain();
  await views.update((view) => {
    if (view.placedEpoch === placedEpoch) editMember(view, self, { releasedEpoch: placedEpoch });
    return { guards: [guard] };
  });
}
