/** docs/errors.md explains them. */
type Topic =
  | 'COMPROMISED_KEY'
  | 'HELLO_DIFFERS'
  | 'IGNORED_OPTION'
  | 'NO_CLIENT_CERTIFICATE'
  | 'NO_KEY'
  | 'NO_STAPLE'
  | 'NO_TRACE'
  | 'OUTSIDE_CONSTRAINTS'
  | 'RENEGOTIATION_REFUSED'
  | 'SHORTENED'
  | 'SNI_CONTEXT'
  | 'UNKNOWN_OPTION';

/** Options may be built from data, and so have new names without end. */
const MAX_REMEMBERED = 1000;
const said = new Set<string>();

export function warn(topic: Topic, message: string): void {
  process.emitWarning(message, { type: 'TlscraftWarning', code: `TLSCRAFT_${topic}` });
}

export function warnOnce(topic: Topic, message: string): void {
  if (said.has(message)) return;
  if (said.size >= MAX_REMEMBERED) said.clear();
  said.add(message);
  warn(topic, message);
}
