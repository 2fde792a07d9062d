import { types } from 'node:util';
import { codedError } from '../base/errors';
import { checkOptions } from '../base/options';
import { checkFunction, checkInteger, checkTimeout, copyBytes } from '../base/validate';
import type { Connection } from '../connection/connection';
import type { ContextFeature, ContextState } from '../connection/context-state';
import { beforeFirstHello } from '../connection/hello-gate';
import { applyToTarget, type Registration, type Target } from '../connection/target';
import { prepareToWaitForCertificate } from '../connection/waiting';
import { binding, featureBinding } from '../runtime/binding';
import type { NativeContext } from '../runtime/contexts';
import { EMPTY } from '../wire/constants';
import { ALL_FLAGS, ANSWERS_ONLY, constants, MESSAGE_NAMES } from './constants';
import { ExtensionExchange, extensionHandlers, waitsForHello } from './exchange';
import { MAX_BYTES_PER_MESSAGE, tooLarge, wireSize } from './limits';
import type { CustomExtensionOptions, RegisteredExtension } from './types';

const native = featureBinding<{
  registerExtensionType(context: NativeContext, type: number, alwaysOffered: boolean): boolean;
  setExtensionTable(
    context: NativeContext,
    rows: { type: number; mask: number; sentIn: number; payload: Uint8Array | undefined }[],
  ): void;
  isPredefinedExtension(type: number): boolean;
}>(extensionHandlers);

/** OpenSSL knows this type, and still leaves it to applications. */
const SIGNED_CERTIFICATE_TIMESTAMP = 18;
/** OpenSSL accepts this type, and then takes it for its workaround for CryptoPro clients. */
const CRYPTOPRO_WORKAROUND = 65000;

class ContextExtensions implements ContextFeature {
  readonly api = 'addCustomExtension';
  // Replaced, never changed, so that a connection keeps the set that it started with.
  private extensions: readonly RegisteredExtension[] = [];
  private usedCertificate = false;
  private readonly knownToOpenSsl = new Set<number>();

  constructor(private readonly context: ContextState) {}

  get active(): boolean {
    return this.extensions.length > 0;
  }

  attach(connection: Connection): void {
    const exchange = connection.setState(new ExtensionExchange(connection, this.extensions));
    if (!connection.node.isServer) return;
    if (this.extensions.some(waitsForHello))
      beforeFirstHello(connection, 'extensions', (hello) => exchange.parseAhead(hello));
    if (!this.usedCertificate) return;
    binding().sendCertificateUncompressed(connection.id, 'always');
    prepareToWaitForCertificate(connection);
  }

  add(extension: RegisteredExtension): () => void {
    const type = extension.extensionType;
    if (this.extensions.some((each) => each.extensionType === type)) throw duplicate(type);
    const extended = [...this.extensions, extension];
    checkStaticSizes(extended, type);
    this.makeKnown(type, false);
    this.replace(extended);
    this.usedCertificate ||= Boolean(extension.context & constants.SSL_EXT_TLS1_3_CERTIFICATE);
    return () => this.replace(this.extensions.filter((each) => each !== extension));
  }

  makeKnown(type: number, alwaysOffered: boolean): void {
    if (this.knownToOpenSsl.has(type)) return;
    if (!native().registerExtensionType(this.context.native, type, alwaysOffered))
      throw duplicate(type);
    this.knownToOpenSsl.add(type);
  }

  private replace(extensions: RegisteredExtension[]): void {
    // All or none, since their sizes are summed in one place.
    const areFixed = !extensions.some(({ add, context }) => add ?? context & ANSWERS_ONLY);
    const rows = extensions.map(({ extensionType: type, context: mask, data, add }) => ({
      type,
      mask,
      // A server may only answer what was offered, so a client that only reads still offers.
      sentIn: (data ?? add) ? mask : mask & constants.SSL_EXT_CLIENT_HELLO,
      payload: areFixed ? (data ?? EMPTY) : undefined,
    }));
    native().setExtensionTable(this.context.native, rows);
    this.extensions = extensions;
  }
}

/** Lets a client take the server's answer to a type, and leaves that type free for the user. */
export function offerEmptyExtension(context: ContextState, type: number): void {
  context.feature(ContextExtensions).makeKnown(type, true);
}

function duplicate(type: number): Error {
  return codedError(
    'DUPLICATE_EXTENSION',
    `Extension ${type} is already registered on this target`,
  );
}

function checkStaticSizes(extensions: CustomExtensionOptions[], newType: number): void {
  for (const message of MESSAGE_NAMES.keys()) {
    let total = 0;
    for (const { context, data } of extensions) {
      if (data && context & message) total += wireSize(data);
    }
    if (total > MAX_BYTES_PER_MESSAGE) throw tooLarge(newType, message, total);
  }
}

function checkType(type: number): void {
  if (isPredefinedExtension(type) && type !== SIGNED_CERTIFICATE_TIMESTAMP) {
    throw codedError('PREDEFINED_EXTENSION', `Extension ${type} is predefined: OpenSSL handles it`);
  }
  if (type === CRYPTOPRO_WORKAROUND) {
    throw codedError(
      'UNUSABLE_EXTENSION',
      `Extension ${type} is unusable: OpenSSL keeps it for a CryptoPro workaround`,
    );
  }
}

function checkMask(context: number): void {
  checkInteger(context, 'context', 0, ALL_FLAGS);
  if (![...MESSAGE_NAMES.keys()].some((message) => context & message)) {
    throw codedError(
      'INVALID_ARG_VALUE',
      'context names no message: add a flag such as constants.SSL_EXT_CLIENT_HELLO',
    );
  }
  const bothVersions = constants.SSL_EXT_TLS1_2_AND_BELOW_ONLY | constants.SSL_EXT_TLS1_3_ONLY;
  if (context & constants.SSL_EXT_DTLS_ONLY || (context & bothVersions) === bothVersions) {
    throw codedError('INVALID_ARG_VALUE', 'context rules out every version of TLS');
  }
}

/** Sends and receives an extension of your own on the target's later connections. */
export function addCustomExtension(target: Target, options: CustomExtensionOptions): Registration {
  checkOptions(options, 'addCustomExtension', [
    'extensionType',
    'context',
    'data',
    'add',
    'parse',
    'timeout',
  ]);
  const { extensionType, context, data, add, parse } = options;
  checkType(extensionType);
  checkMask(context);
  if (data !== undefined && add !== undefined) {
    throw codedError('INVALID_ARG_VALUE', 'Give either data or add, not both');
  }
  if (add !== undefined) checkFunction(add, 'add');
  if (parse !== undefined) checkFunction(parse, 'parse');
  const extension = {
    extensionType,
    context,
    data: data === undefined ? undefined : copyBytes(data, 'data'),
    add,
    parse,
    timeout: checkTimeout(options.timeout),
    waits: types.isAsyncFunction(parse),
    options,
    addName: `add of extension ${extensionType}`,
    parseName: `parse of extension ${extensionType}`,
  };
  return applyToTarget(target, (state) => state.feature(ContextExtensions).add(extension));
}

const predefined = new Map([[CRYPTOPRO_WORKAROUND, false]]);

/** Whether this Node's OpenSSL handles the type itself. */
export function isPredefinedExtension(extensionType: number): boolean {
  checkInteger(extensionType, 'extensionType', 0, 0xffff);
  const answer = predefined.get(extensionType) ?? native().isPredefinedExtension(extensionType);
  predefined.set(extensionType, answer);
  return answer;
}
