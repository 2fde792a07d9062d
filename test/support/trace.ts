import { onHandshakeMessage, type HandshakeMessage } from 'tlscraft';

/** Records the target's messages. `ladder` lists them as ">Sent <Received". */
export function trace(target) {
  const messages: HandshakeMessage[] = [];
  onHandshakeMessage(target, (message) => messages.push(message));
  const ladder = () =>
    messages
      .map(
        ({ direction, name, alert }) => `${direction === 'sent' ? '>' : '<'}${alert?.name ?? name}`,
      )
      .join(' ');
  return { messages, ladder };
}
