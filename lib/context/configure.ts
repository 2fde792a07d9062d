import type { SecureVersion } from 'node:tls';
import { warn } from '../base/warnings';
import type { Connection } from '../connection/connection';
import { ContextState, type ContextFeature } from '../connection/context-state';
import { applyToTarget, resolveTarget, type Target } from '../connection/target';
import { binding } from '../runtime/binding';
import { afterCertificateChange, type NativeContext } from '../runtime/contexts';
import { VERIFY_FLAGS } from '../runtime/verification';
import { VERSION_IDS } from '../wire/constants';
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
  configureContext(context: NativeContext, settings: NativeSettings): boolean;
  inspectContext(
    context: NativeContext,
  ): Pick<
    ContextInspection,
    'securityLevel' | 'options' | 'cipherSuites' | 'numTickets' | 'verifyDepth'
  > &
    Record<'minVersion' | 'maxVersion' | 'verifyFlags', number>;
}

const versionName = (id: number): SecureVersion | undefined =>
  (Object.keys(VERSION_IDS) as SecureVersion[]).find((name) => VERSION_IDS[name] === id);

class AppliedSettings implements ContextFeature {
  readonly api = 'configureContext';
  readonly values: NativeSettings = {};

  private readonly originalLevel: number;

  constructor(private readonly context: ContextState) {
    this.originalLevel = binding<SettingsBinding>().inspectContext(context.native).securityLevel;
  }

  /** A lowered security level is of use even on an SNI context: it lets a weak certificate load. */
  get active(): boolean {
    const { securityLevel = 0, ...others } = this.values;
    return securityLevel > this.originalLevel || Object.keys(others).length > 0;
  }

  attach(connection: Connection): void {
    if (connection.node.isServer && this.values.certificateCompression?.length) {
      binding().sendCertificateUncompressed(connection.id, 'stapled');
    }
  }

  apply(settings: NativeSettings): void {
    const { native, features } = this.context;
    const hasKey = binding<SettingsBinding>().configureContext(native, settings);
    if (settings.certificateCompression && !this.values.certificateCompression) {
      afterCertificateChange(native, () => binding().recompressCertificates(native));
    }
    const commands = new Map(
      settings.commands?.map(([name, value]) => [name.toLowerCase(), value]),
    );
    const padding = commands.get('recordpadding');
    Object.assign(this.values, settings, padding && { recordPadding: parseInt(padding) });
    if (!hasKey && (commands.has('certificate') || commands.has('privatekey'))) {
      warn(
        'NO_KEY',
        'configureContext has left a certificate or a key without its partner. Give Certificate and PrivateKey together',
      );
    }
    for (const feature of features) feature.onConfigured?.([...commands.keys()]);
  }
}

/** What `configureContext` has set on the context so far. */
export function settingsOf(context: ContextState | undefined): NativeSettings {
  return context?.findFeature(AppliedSettings)?.values ?? {};
}

/** Changes OpenSSL settings of the target. If one is refused, none is changed. */
export function configureContext(target: Target, settings: ContextSettings): void {
  const checked = toNativeSettings(settings);
  const { setOptions, clearOptions, commands } = checked;
  // A call replaces an earlier one that set the same things. Bits and commands add up instead.
  applyToTarget(
    target,
    (context) => context.feature(AppliedSettings).apply(checked),
    [Object.keys(checked), setOptions, clearOptions, commands].join('\0'),
  );
}

/** The target's effective OpenSSL settings. */
export function inspectContext(target: Target): ContextInspection {
  const context = resolveTarget(target);
  const state = binding<SettingsBinding>().inspectContext(context);
  const {
    postHandshakeAuth = false,
    recordPadding = 0,
    maxFragmentLength = 16384,
    certificateCompression,
  } = settingsOf(ContextState.find(context));
  const flags = Object.keys(VERIFY_FLAGS) as VerifyFlag[];
  return {
    ...state,
    minVersion: versionName(state.minVersion),
    maxVersion: versionName(state.maxVersion),
    verifyFlags: flags.filter((flag) => state.verifyFlags & VERIFY_FLAGS[flag]),
    postHandshakeAuth,
    recordPadding,
    maxFragmentLength,
    certificateCompression: certificateCompression?.flatMap(
      (id) => COMPRESSION_ALGORITHMS[id - 1] ?? [],
    ),
  };
}
