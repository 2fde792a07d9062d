// The HTTP half of a spec. docs/hello-spec.md explains each field.
import {
  flag,
  integerUpTo,
  invalidTemplate,
  listOf,
  objectOf,
  oneOf,
  textMatching,
  uint16,
  type Read,
} from './fields';

export interface Http2Setting {
  id: number;
  value: number;
}

/** A PRIORITY frame. */
export interface Http2Priority {
  stream: number;
  exclusive: boolean;
  parent: number;
  /** From 1 to 256. */
  weight: number;
}

/** What an Akamai string holds. */
export interface Http2Opening {
  settings: Http2Setting[];
  /** The first increment of the connection's window. 0 is none. */
  windowUpdate: number;
  priorities: Http2Priority[];
  pseudoHeaderOrder: string[];
}

/** The choices that HPACK leaves to an encoder. */
export interface HpackStyle {
  huffman: 'always' | 'shorter' | 'never';
  /** Which entry a name refers to: a static one before the newest dynamic one, or the last of all. */
  nameReference: 'firstStatic' | 'lastStatic' | 'last';
  /** Names whose values are not added to the table. "*" is all. */
  notIndexed?: string[];
  /** Writes those out even if the table has the value. */
  alwaysLiteral?: boolean;
  neverIndexed?: string[];
  /** A cookie shorter than this is never indexed. */
  shortCookie?: number;
  /** The largest entry that is added, in percent of the table. */
  largestEntry?: number;
  /** Announces the table's size whenever the server sets it, even to what it was. */
  echoesTableSize?: boolean;
}

export interface RequestLayout {
  /** In order: "Name: value" for a default, "Name" for a place, and "*" for all other headers. */
  headers: string[];
  /** Further defaults, as "Name: value", for a POST. */
  postHeaders?: string[];
  /** In the HEADERS frame. "previous" is the latest open stream that is at least as urgent. */
  priority?: { exclusive: boolean; parent: number | 'previous'; weight: number };
}

export interface RequestLayouts {
  navigate?: RequestLayout;
  fetch?: RequestLayout;
}

export interface Http2Spec extends Http2Opening, RequestLayouts {
  firstStream?: number;
  /** An increment for each stream's window, sent after its HEADERS. */
  streamWindowUpdate?: number;
  splitCookies?: boolean;
  hpack?: HpackStyle;
}

export interface HttpSpec {
  http2?: Http2Spec;
  http1?: RequestLayouts;
  /** For multipart forms. Each X becomes a letter or digit, and each x a hex digit. */
  formBoundary?: string;
}

const MAX_STREAM = 2 ** 31 - 1;
const MAX_HEADERS = 128;
const NAME = "[\\w!#$%&'*+.^`|~-]+";
const VALUE = ': [!-~\\x80-\\xff]([\\t -~\\x80-\\xff]*[!-~\\x80-\\xff])?';
/** A default for one of these would frame a body that is not there. */
const FRAMING = /^(content-length: (?!0$)|(transfer-encoding|upgrade|expect|host): )/i;

const weight: Read<number> = (value, field) => {
  if (integerUpTo(256)(value, field) > 0) return value as number;
  throw invalidTemplate(field, 'must be from 1 to 256');
};

const headerLines =
  (pattern: string, expected: string): Read<string[]> =>
  (value, field) => {
    const lines = listOf(textMatching(new RegExp(`^${pattern}$`), 4096, expected), MAX_HEADERS)(
      value,
      field,
    );
    const names = new Set(lines.map((line) => line.split(':')[0]?.toLowerCase()));
    if (names.size < lines.length) throw invalidTemplate(field, 'has a name twice');
    if (!lines.some((line) => FRAMING.test(line))) return lines;
    throw invalidTemplate(field, 'gives a value to a header that the connection decides');
  };

const layout = objectOf(
  { headers: headerLines(`${NAME}(${VALUE})?`, '"Name: value", "Name" or "*"') },
  {
    postHeaders: headerLines(NAME + VALUE, '"Name: value"'),
    priority: objectOf({
      exclusive: flag,
      parent: (value, field) =>
        value === 'previous' ? value : integerUpTo(MAX_STREAM)(value, field),
      weight,
    }),
  },
);

const headerNames = listOf(
  textMatching(new RegExp(`^:?${NAME}$`), 256, "a header's name"),
  MAX_HEADERS,
);

const hpack = objectOf(
  {
    huffman: oneOf('always', 'shorter', 'never'),
    nameReference: oneOf('firstStatic', 'lastStatic', 'last'),
  },
  {
    notIndexed: headerNames,
    alwaysLiteral: flag,
    neverIndexed: headerNames,
    shortCookie: uint16,
    largestEntry: integerUpTo(100),
    echoesTableSize: flag,
  },
);

const pseudoHeaderOrder: Read<string[]> = (value, field) => {
  const names = listOf(oneOf(':method', ':authority', ':scheme', ':path'), 4, 4)(value, field);
  if (new Set(names).size === 4) return names;
  throw invalidTemplate(field, 'has a name twice');
};

const stream = integerUpTo(MAX_STREAM);

const firstStream: Read<number> = (value, field) => {
  if (uint16(value, field) % 2 === 1) return value as number;
  throw invalidTemplate(field, 'must be odd');
};

export const readHttpSpec = objectOf(
  {},
  {
    http2: objectOf(
      {
        settings: listOf(objectOf({ id: uint16, value: integerUpTo(2 ** 32 - 1) }), 64),
        windowUpdate: integerUpTo(MAX_STREAM - 65_535),
        priorities: listOf(objectOf({ stream, exclusive: flag, parent: stream, weight }), 64),
        pseudoHeaderOrder,
      },
      {
        firstStream,
        streamWindowUpdate: integerUpTo(MAX_STREAM),
        splitCookies: flag,
        hpack,
        navigate: layout,
        fetch: layout,
      },
    ),
    http1: objectOf({}, { navigate: layout, fetch: layout }),
    formBoundary: textMatching(
      /^[\w-]*[xX]{16}[\w-]*$/,
      70,
      'letters, digits and hyphens, with 16 X or x in a row',
    ),
  },
) as Read<HttpSpec>;
