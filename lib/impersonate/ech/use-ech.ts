import { types } from 'node:util';
import { codedError } from '../../base/errors';
import { copyBytes, wrongResult } from '../../base/validate';
import { Connection, Refusal } from '../../connection/connection';
import type { ContextFeature } from '../../connection/context-state';
import { applyToTarget, type Registration, type Target } from '../../connection/target';
import { binding } from '../../runtime/binding';
import { isServer } from '../../runtime/contexts';
import { Rewriting } from '../hello/rewriting';
import { chooseConfig, type EchConfig } from './config';
import { EchOffer } from './offer';

/** A list for every connection, or a function that gives one for a name, and undefined for no ECH. */
export type EchConfigSource = Uint8Array | ((servername: string) => Uint8Array | undefined);

type Chooser = (connection: Connection) => EchConfig | undefined;

const NAME = "useEch's function";

function chooserOf(source: EchConfigSource): Chooser {
  if (typeof source !== 'function') {
    const config = chooseConfig(copyBytes(source, 'configList'));
    return () => config;
  }
  return (connection) => {
    const list: unknown = connection.run(NAME, () => source(binding().serverName(connection.id)));
    if (list instanceof Refusal) return void connection.cutOff();
    if (list === undefined) return undefined;
    if (!types.isUint8Array(list)) throw wrongResult(NAME, 'a Uint8Array or undefined', list);
    return chooseConfig(Buffer.from(list));
  };
}

function offerEch(connection: Connection, choose: Chooser): void {
  try {
    const config = choose(connection);
    if (!config) return;
    if (!binding().allowsTls13(connection.id))
      throw codedError('UNSUPPORTED', 'ECH needs TLS 1.3, which this context rules out');
    const offer = connection.setState(new EchOffer(connection, config));
    Rewriting.start(connection, 'enclose').enclosure = offer;
  } catch (error) {
    connection.abort(error as Error);
  }
}

class Chosen {
  constructor(readonly chooser: Chooser) {}
}

class ContextEch implements ContextFeature {
  readonly api = 'useEch';
  /** The last one counts. */
  chooser: Chooser | undefined;

  get active(): boolean {
    return this.chooser !== undefined;
  }

  attachAgain(connection: Connection, earlier: Connection): void {
    this.attach(connection, earlier.state(Chosen)?.chooser);
  }

  attach(connection: Connection, chooser = this.chooser): void {
    if (!chooser) return;
    connection.setState(new Chosen(chooser));
    if (connection.node.isServer)
      throw codedError('INVALID_TARGET', 'A context with useEch cannot serve');
    let started = false;
    // Only then does the socket have its name and its session.
    connection.node.onHandshakeStart(() => {
      if (!started) offerEch(connection, chooser);
      started = true;
    });
  }
}

/** Encrypts the hellos of a client context. A connection on which that fails never shows the real name. */
export function useEch(target: Target, configList: EchConfigSource): Registration {
  if (isServer(target)) throw codedError('INVALID_TARGET', 'useEch is for the context of a client');
  const chooser = chooserOf(configList);
  if (!binding().hasHpke()) {
    throw codedError(
      'UNSUPPORTED',
      "This Node's OpenSSL has no HPKE, which ECH needs. Recent builds of Node 22 and later have it",
    );
  }
  return applyToTarget(target, (context) => {
    const feature = context.feature(ContextEch);
    feature.chooser = chooser;
    return () => {
      if (feature.chooser === chooser) feature.chooser = undefined;
    };
  });
}
