import { binding } from './binding';
import type { Connection } from './connection';
import type { NativeContext } from './node-internals';

/** What one feature keeps for one context. */
export interface ContextFeature {
  /** Whether anything is registered now. */
  readonly active: boolean;
  /** Prepares a new connection, before its first byte. */
  attach?(connection: Connection): void;
  /**
   * Node takes only the certificate, key and CAs from an SNI context. A feature that can follow
   * them has this method; any other is warned about under the name in `api`.
   */
  attachThroughSni?(connection: Connection): void;
  /** Changes the context for the moment in which Node copies from it. Returns the way back. */
  lendTo?(connection: Connection): () => void;
  /** Called on the connection's own context, when another one is selected for it. */
  yieldToSni?(connection: Connection, selected: NativeContext): void;
  readonly api: string;
}

type FeatureClass<T extends ContextFeature> = new (context: ContextState) => T;

// Weak, so that a callback that closes over its own context does not keep it alive.
const states = new WeakMap<NativeContext, ContextState>();

/** Everything that this package has set on one of Node's contexts. */
export class ContextState {
  readonly features = new Map<FeatureClass<ContextFeature>, ContextFeature>();

  readonly identity: number;

  private constructor(readonly native: NativeContext) {
    this.identity = binding().identifyContext(native);
  }

  static find(native: NativeContext): ContextState | undefined {
    return states.get(native);
  }

  static of(native: NativeContext): ContextState {
    let state = states.get(native);
    if (!state) states.set(native, (state = new ContextState(native)));
    return state;
  }

  feature<T extends ContextFeature>(Feature: FeatureClass<T>): T {
    let feature = this.features.get(Feature) as T | undefined;
    if (!feature) this.features.set(Feature, (feature = new Feature(this)));
    return feature;
  }
}
