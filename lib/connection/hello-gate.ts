// Shows a server's first hello to callbacks before OpenSSL reads it, so that they can wait, and
// still decide how it is answered.
import { featureBinding } from '../runtime/binding';
import { HelloAssembler } from '../wire/records';
import { Connection, Refusal } from './connection';
import { refuseLate, restUntilAnswered } from './waiting';

type HelloReader = (hello: Buffer) => Refusal | undefined;

const native = featureBinding<{
  awaitHello(connection: number): void;
  showInput(connection: number): void;
}>({
  helloInput: (connection: Connection, input: Buffer) =>
    connection.state(HelloGate)?.take(input) ?? false,
});

class HelloGate {
  /** Called in this order. */
  readonly readers: { listeners?: HelloReader; extensions?: HelloReader } = {};
  private assembler: HelloAssembler | undefined = new HelloAssembler();
  private hasShownHello = false;

  constructor(private readonly connection: Connection) {
    native().awaitHello(connection.id);
    connection.node.beforeSessionLookup((next) => {
      native().showInput(connection.id);
      restUntilAnswered(connection, () => next(this.hasShownHello && !connection.socket.destroyed));
    });
  }

  /** Whether it needs more input. */
  take(input: Buffer): boolean {
    let hello: Buffer | undefined;
    try {
      hello = this.assembler?.push(input);
      if (!hello) return true;
    } catch {
      // If OpenSSL finds a hello in this all the same, the callbacks are asked from inside it.
    }
    this.assembler = undefined;
    if (hello) this.show(hello);
    return false;
  }

  private show(hello: Buffer): void {
    this.hasShownHello = true;
    const refusal = this.readers.listeners?.(hello) ?? this.readers.extensions?.(hello);
    if (refusal) refuseLate(this.connection, refusal);
  }
}

export function beforeFirstHello(
  connection: Connection,
  kind: keyof HelloGate['readers'],
  reader: HelloReader,
): void {
  const gate = connection.state(HelloGate) ?? connection.setState(new HelloGate(connection));
  gate.readers[kind] = reader;
}

/** For a callback that starts to wait while OpenSSL is reading a hello: stops it after that. */
export function holdServersAnswer(connection: Connection): void {
  const { node, socket } = connection;
  if (node.isServer)
    node.gateCertificateChoice((choose) =>
      connection.unlessHeld(() => socket.destroyed || choose()),
    );
}
