import type { SecureVersion } from 'node:tls';
import type { Connection } from '../connection/connection';
import { ContextState, type ContextFeature } from '../connection/context-state';
import { applyToTarget, resolveTarget, type Target } from '../connection/target';
import { binding } from '../runtime/binding';
import type { NativeContext } from '../runtime/node-internals';
import { VERIFY_FLAGS } from '../runtime/verification';
import {
  COMPRESSION_ALGORITHMS,
  toNativeSettings,
  type CompressionAlgorithm,
  type ContextSettings,
  type NativeSettings,
  type VerifyFlag,
} from './settings';

export interface ContextInspection {
  securityLevel: number;
  /** All 64 `SSL_OP_*` bits. */
  options: bigint;
  /** Undefined where there is no bound. */
  minVersion: SecureVersion | undefined;
  maxVersion: SecureVersion | undefined;
  /** What the versions and the security level leave usable, under OpenSSL's names. */
  cipherSuites: { id: number; name: string }[];
  numTickets: number;
  /** -1 is OpenSSL's default, of 100. */
  verifyDepth: number;
  verifyFlags: VerifyFlag[];
  // OpenSSL has no getters for these, so they are what configureContext last set.
  postHandshakeAuth: boolean;
  recordPadding: number;
  maxFragmentLength: number;
  /** Undefined where configureContext has not set it. */
  certificateCompression: CompressionAlgorithm[] | undefined;
}

interface SettingsBinding {
  configureContext(context: NativeContext, settings: NativeSettings): void;
  inspectContext(
    context: NativeContext,
  ): Pick<
    ContextInspection,
    'securityLevel' | 'options' | 'cipherSuites' | 'numTickets' | 'verifyDepth'
  > &
    Record<'minVersion' | 'maxVersion' | 'verifyFlags', number>;
}

const VERSIONS: Record<number, SecureVersion> = {
  0x301: 'TLSv1',
  0x302: 'TLSv1.1',
  0x303: 'TLSv1.2',
  0x304: 'TLSv1.3',
};

class AppliedSettings implements ContextFeature {
  readonly api = 'configureContext';
  readonly values: NativeSettings = {};

  private readonly originalLevel: number;

  constructor(context: ContextState) {
    this.originalLevel = binding<SettingsBinding>().inspectContext(context.native).securityLevel;
  }

  /** A lowered security level is of use even on an SNI context: it lets a weak certificate load. */
  get active(): boolean {
    const { securityLevel = 0, ...others } = this.values;
    return securityLevel > this.originalLevel || Object.keys(others).length > 0;
  }

  yieldToSni(connection: Connection, selected: NativeContext): void {
    // Or the default certificate's compressed form would be sent in place of the selected one.
    if (this.values.certificateCompression) connection.dropCertificatesFor(selected);
  }
}

/** Changes OpenSSL settings of the target. If one is refused, none is changed. */
export function configureContext(target: Target, settings: ContextSettings): void {
  const checked = toNativeSettings(settings);
  const padding = checked.commands?.findLast(([name]) => name.toLowerCase() === 'recordpadding');
  const apply = (context: ContextState): void => {
    const { values } = context.feature(AppliedSettings);
    binding<SettingsBinding>().configureContext(context.native, checked);
    Object.assign(values, checked, padding && { recordPadding: parseInt(padding[1]) });
  };
  const { setOptions, clearOptions, commands } = checked;
  // A call replaces an earlier one that set the same things. Bits and commands add up instead.
  applyToTarget(
    target,
    apply,
    [Object.keys(checked), setOptions, clearOptions, commands].join('\0'),
  );
}

/** The target's effective OpenSSL settings. */
export function inspectContext(target: Target): ContextInspection {
  const context = resolveTarget(target);
  const state = binding<SettingsBinding>().inspectContext(context);
  const applied = ContextState.find(context)?.findFeature(AppliedSettings);
  const {
    postHandshakeAuth = false,
    recordPadding = 0,
    maxFragmentLength = 16384,
    certificateCompression,
  } = applied?.values ?? {};
  const flags = Object.keys(VERIFY_FLAGS) as VerifyFlag[];
  return {
    ...state,
    minVersion: VERSIONS[state.minVersion],
    maxVersion: VERSIONS[state.maxVersion],
    verifyFlags: flags.filter((flag) => state.verifyFlags & VERIFY_FLAGS[flag]),
    postHandshakeAuth,
    recordPadding,
    maxFragmentLength,
    certificateCompression: certificateCompression?.flatMap(
      (id) => COMPRESSION_ALGORITHMS[id - 1] ?? [],
    ),
  };
}
