import { Extension, TLS_1_3 } from '../../wire/constants';
import { DECOY_SHARES } from '../decoys';
import { invalidTemplate } from '../spec/fields';
import { MAX_KEY_SHARES } from './algorithms';
import { codePoints, Draft } from './draft';

/** Servers prefer these, and ask for a share if they are listed without one. */
const isPostQuantum = (id: number): boolean =>
  id >> 4 === 0x11e || id >> 4 === 0x20 || id === 0x6399;

/** secp256k1 and the first Brainpool code points ended with TLS 1.2. */
const isGroupForTls13 = (id: number): boolean => ![22, 26, 27, 28].includes(id);
const isGroupForTls12 = (id: number): boolean => id <= 30;

export interface PlannedGroups {
  /** In OpenSSL's syntax. */
  list: string;
  /** Groups that get a share which we could not use. */
  decoyShares: number[];
}

/** Returns the groups that OpenSSL is to make shares for, and fills in `decoyShares`. */
function planKeyShares(draft: Draft, usable: number[], decoyShares: number[]): number[] {
  const extension = draft.find(Extension.keyShare);
  const [fallback] = usable;
  if (!extension?.values || fallback === undefined) {
    throw invalidTemplate(
      'extensions',
      'offer TLS 1.3 without key_share, or without a group that this Node has',
    );
  }
  const shared: number[] = [];
  for (const id of codePoints(extension.values)) {
    if (usable.includes(id) && shared.length < MAX_KEY_SHARES) {
      shared.push(id);
      continue;
    }
    const decoy = draft.exact && DECOY_SHARES[id] !== undefined;
    if (decoy) decoyShares.push(id);
    else draft.dropValue(Extension.keyShare, id);
    const reason = usable.includes(id)
      ? `This Node makes at most ${MAX_KEY_SHARES} of them`
      : 'Its group is not usable';
    draft.note('keyShare', id, decoy ? 'advertised-only' : 'omitted', reason);
  }
  if (shared.length > 0) return shared;
  extension.values = [...extension.values, fallback];
  draft.note(
    'keyShare',
    fallback,
    'altered',
    'It is added, because OpenSSL always makes one share',
  );
  return [fallback];
}

export function planGroups(
  draft: Draft,
  names: ReadonlyMap<number, string>,
  maxVersion: number,
): PlannedGroups {
  if (maxVersion < TLS_1_3) draft.omit(Extension.keyShare, 'TLS 1.3 is not offered');
  const wanted = codePoints(draft.find(Extension.supportedGroups)?.values);
  for (const id of wanted.filter((each) => !names.has(each))) {
    const omitted = !draft.exact && isPostQuantum(id);
    if (omitted) draft.dropValue(Extension.supportedGroups, id);
    draft.note(
      'group',
      id,
      omitted ? 'omitted' : 'advertised-only',
      'This Node lacks the group, or it is too weak',
    );
  }
  const usable = wanted.filter((id) => names.has(id));
  const decoyShares: number[] = [];
  // OpenSSL would not start. With no list, it accepts its default groups.
  if (maxVersion < TLS_1_3 && !usable.some(isGroupForTls12)) return { list: '', decoyShares };
  const shared =
    maxVersion === TLS_1_3 ? planKeyShares(draft, usable.filter(isGroupForTls13), decoyShares) : [];
  const marker = MAX_KEY_SHARES > 1 ? '*' : '';
  const list = [
    ...shared.map((id) => `${marker}${names.get(id)}`),
    ...usable.filter((id) => !shared.includes(id)).map((id) => names.get(id)),
  ];
  return { list: list.join(':'), decoyShares };
}
