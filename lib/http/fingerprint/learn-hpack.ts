// Finds the HPACK style that reproduces the most of a client's header blocks.
import type { HpackStyle } from '../../impersonate/spec/http-spec';
import type { DecodedHeader } from '../h2/hpack-decoder';
import { HpackEncoder } from '../h2/hpack-encoder';
import { DEFAULT_TABLE_SIZE, entrySize } from '../h2/hpack-table';
import { Recording } from './recording';

/** In Firefox and in nghttp2. The probes only show that there is such a limit. */
const SHORT_COOKIE = 20;

/** The plainest value of each is first, and wins if the blocks cannot tell. */
const CHOICES: Partial<HpackStyle>[][] = [
  [{ huffman: 'shorter' }, { huffman: 'always' }, { huffman: 'never' }],
  [{ nameReference: 'firstStatic' }, { nameReference: 'lastStatic' }, { nameReference: 'last' }],
  [{}, { alwaysLiteral: true }],
];

function countReproduced(style: HpackStyle, { requests }: Recording): number {
  const encoder = new HpackEncoder(style);
  let hasSettings = false;
  return requests.filter(({ headers, http2 }) => {
    if (http2?.isAfterAck && !hasSettings) encoder.setTableSize(DEFAULT_TABLE_SIZE);
    hasSettings ||= Boolean(http2?.isAfterAck);
    return http2?.block.equals(encoder.encode(headers));
  }).length;
}

/** What can be read off the blocks themselves. */
function observe(recordings: Recording[]): Partial<HpackStyle> {
  const blocks = recordings.flatMap(({ requests }) => requests.flatMap(({ http2 }) => http2 ?? []));
  const decoded = blocks.flatMap((each) => each.decoded);
  const isLarge = ({ header }: DecodedHeader, percent = 50): boolean =>
    100 * entrySize(header) > percent * DEFAULT_TABLE_SIZE;
  const namesIn = (form: DecodedHeader['form']): string[] => [
    ...new Set(
      decoded.filter((each) => each.form === form && !isLarge(each)).map(({ header }) => header[0]),
    ),
  ];
  const notIndexed = namesIn('added').length > 0 ? namesIn('notIndexed') : ['*'];
  const hidesShortCookies =
    namesIn('neverIndexed').includes('cookie') && namesIn('added').includes('cookie');
  const neverIndexed = namesIn('neverIndexed').filter(
    (name) => name !== 'cookie' || !hidesShortCookies,
  );
  const skipped = decoded.filter(
    (each) => each.form === 'notIndexed' && isLarge(each) && !notIndexed.includes(each.header[0]),
  );
  return {
    ...(notIndexed.length > 0 && { notIndexed }),
    ...(neverIndexed.length > 0 && { neverIndexed }),
    ...(hidesShortCookies && { shortCookie: SHORT_COOKIE }),
    ...(skipped.length > 0 && {
      largestEntry: skipped.every((each) => isLarge(each, 75)) ? 75 : 50,
    }),
    ...(blocks.some(({ block, isAfterAck }) => isAfterAck && (block[0] ?? 0) >> 5 === 1) && {
      echoesTableSize: true,
    }),
  };
}

export function learnHpack(recordings: Recording[]): HpackStyle {
  const observed = observe(recordings);
  const scored = CHOICES.reduce<Partial<HpackStyle>[]>(
    (styles, choices) =>
      styles.flatMap((style) => choices.map((choice) => ({ ...style, ...choice }))),
    [{}],
  )
    .map((choice) => ({ ...choice, ...observed }) as HpackStyle)
    .map((style) => ({
      style,
      score: recordings.reduce((sum, each) => sum + countReproduced(style, each), 0),
    }));
  return scored.reduce((best, each) => (each.score > best.score ? each : best)).style;
}
