import type { Draft } from '../store/store.ts';

const LONGEST_DETAIL = 2000;

/** Adds to a change's audit entry something that ended with it, such as "rule 3fa9c01b22". */
export function noteEnded(draft: Draft, what: string): void {
  if (draft.detail.length < LONGEST_DETAIL) draft.detail += `${draft.detail && '; '}ended ${what}`;
}

/** Gives a change's own details, in front of what has been noted so far. */
export function noteDetail(draft: Draft, detail: string): void {
  draft.detail = [detail, draft.detail].filter(Boolean).join('; ');
}
