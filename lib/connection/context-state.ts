import { randomBytes } from 'node:crypto';
import { binding } from '../runtime/binding';
import type { NativeContext } from '../runtime/contexts';
import type { Connection } from './connection';

/** What one feature keeps for one context. */
export interface ContextFeature {
  /** Whether anything is registered now. */
  readonly active: boolean;
  /** Prepares a new connection, before its first byte. */
  attach?(connection: Connection): void;
  /** In its place when a client tries its next address: keeps what was removed in the meantime. */
  attachAgain?(connection: Connection, earlier: Connection): void;
  /**
   * Node takes only the certificate, key and CAs from an SNI context. A feature that can follow
   * them has this method; any other is warned about under the name in `api`.
   */
  attachThroughSni?(connection: Connection): void;
  /** Changes the context for the moment in which Node copies from it. Returns the way back. */
  lendTo?(connection: Connection): () => void;
  /** `configureContext` has changed the context. `commands` are the names of those that it ran. */
  onConfigured?(commands: readonly string[]): void;
  readonly api: string;
}

type FeatureClass<T extends ContextFeature> = new (context: ContextState) => T;

class Subject {
  constructor(native: NativeContext) {
    return native;
  }
}

/**
 * Adds a private field to Node's own object, so a callback that closes over its context does not
 * keep it alive. A WeakMap would hold each context until a full collection.
 */
class Marked extends Subject {
  readonly #state: ContextState;

  constructor(state: ContextState) {
    super(state.native);
    this.#state = state;
  }

  static stateOf(value: unknown): ContextState | undefined {
    return typeof value === 'object' && value !== null && #state in value
      ? value.#state
      : undefined;
  }
}

let namePrefix: string | undefined;
let namesMade = 0;

/** At most 32 characters, so that it can be a `sessionIdContext`. */
function uniqueName(): string {
  return (namePrefix ??= randomBytes(8).toString('hex')) + String(namesMade++);
}

/** Everything that this package has set on one of Node's contexts. */
export class ContextState {
  readonly features: ContextFeature[] = [];

  readonly identity: number;
  /** Tells it from every other context, those of other copies of the package too. */
  readonly name = uniqueName();

  private constructor(readonly native: NativeContext) {
    this.identity = binding().identifyContext(native);
    new Marked(this);
  }

  static find(native: unknown): ContextState | undefined {
    return Marked.stateOf(native);
  }

  static of(native: NativeContext): ContextState {
    return Marked.stateOf(native) ?? new ContextState(native);
  }

  findFeature<T extends ContextFeature>(Feature: FeatureClass<T>): T | undefined {
    return this.features.find((each) => each instanceof Feature) as T | undefined;
  }

  feature<T extends ContextFeature>(Feature: FeatureClass<T>): T {
    let feature = this.findFeature(Feature);
    if (feature) return feature;
    feature = new Feature(this);
    if (this.features.length === 0) binding().claimContext(this.native);
    this.features.push(feature);
    return feature;
  }
}
