import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as numbers from '../../lib/keys/pkcs11/constants';
import { P11_KIT_HEADERS } from '../../scripts/support/fake-token';
import { temporaryFolder } from '../support/fixtures';
import { needs, run } from '../support/programs';

const upper = (name: string) => name.replace(/[A-Z]/g, '_$&').toUpperCase();
/** Newer than the header. */
const UNKNOWN = /PARAMETER_SET|ML_DSA|ECDSA_SHA[2-5]/;

/** Our struct, theirs, and each of our fields with its name there. */
const STRUCTS = {
  'Info CK_INFO':
    'manufacturer:manufacturerID flags description:libraryDescription library_version:libraryVersion',
  'SlotInfo CK_SLOT_INFO': 'description:slotDescription manufacturer:manufacturerID flags',
  'TokenInfo CK_TOKEN_INFO':
    'label manufacturer:manufacturerID model serial:serialNumber flags max_sessions:ulMaxSessionCount time:utcTime',
  'SessionInfo CK_SESSION_INFO': 'state',
  'Attribute CK_ATTRIBUTE': 'type value:pValue size:ulValueLen',
  'Mechanism CK_MECHANISM': 'type:mechanism parameter:pParameter parameter_size:ulParameterLen',
  'PssParameters CK_RSA_PKCS_PSS_PARAMS': 'hash:hashAlg mask_function:mgf salt_length:sLen',
  'InitializeArguments CK_C_INITIALIZE_ARGS': 'flags reserved:pReserved',
};
const FUNCTIONS = `Initialize Finalize GetInfo GetSlotList GetSlotInfo GetTokenInfo GetMechanismList OpenSession CloseSession
  GetSessionInfo Login CreateObject GetAttributeValue FindObjectsInit FindObjects FindObjectsFinal SignInit Sign GenerateKeyPair`;
const NATIVE_STATUSES = `SlotIdInvalid GeneralError CantLock AttributeSensitive AttributeTypeInvalid DeviceError DeviceRemoved
  FunctionCanceled OperationActive PinIncorrect PinInvalid PinLenRange SessionClosed SessionCount SessionHandleInvalid TokenNotPresent
  UserAlreadyLoggedIn BufferTooSmall`;

describe('loadPkcs11: the binding', () => {
  it("has the layouts and the numbers of p11-kit's header", async function () {
    needs(this, 'g++', `${P11_KIT_HEADERS}/p11-kit/pkcs11.h`);
    const equal = Object.entries(STRUCTS).flatMap(([pair, fields]) => {
      const [ours, theirs] = pair.split(' ');
      const offsets = fields.split(' ').map((field) => field.split(':'));
      return [
        [`sizeof(${ours})`, `sizeof(${theirs})`],
        ...offsets.map(([one, other = one]) => [
          `offsetof(${ours}, ${one})`,
          `offsetof(${theirs}, ${other})`,
        ]),
      ];
    });
    for (const name of FUNCTIONS.split(/\s+/))
      equal.push([`offsetof(Functions, ${name})`, `offsetof(CK_FUNCTION_LIST, C_${name})`]);
    for (const name of NATIVE_STATUSES.split(/\s+/)) equal.push([`k${name}`, `CKR${upper(name)}`]);
    const tables = {
      CKA: numbers.Attribute,
      CKK: numbers.KeyFamily,
      CKF: numbers.TokenFlag,
      CKM: numbers.Mechanism,
    };
    for (const [prefix, table] of Object.entries(tables))
      for (const [name, value] of Object.entries(table))
        equal.push([`${value}`, `${prefix}_${upper(name)}`]);
    for (const [name, value] of Object.entries(numbers.STATUSES))
      equal.push([`${value}`, `CKR_${name}`]);
    for (const [name, { mechanism, mask, pkcs1, pss, ecdsa }] of Object.entries(numbers.DIGESTS)) {
      const hash = name.toUpperCase();
      const names = [
        `CKM_${hash.replace('SHA1', 'SHA_1')}`,
        `CKG_MGF1_${hash}`,
        `CKM_${hash}_RSA_PKCS`,
        `CKM_${hash}_RSA_PKCS_PSS`,
        `CKM_ECDSA_${hash}`,
      ];
      for (const [index, value] of [mechanism, mask, pkcs1, pss, ecdsa].entries())
        equal.push([`${value}`, names[index]]);
    }

    // Their header defines macros with the names of fields, so our side is evaluated before it.
    const checks = equal.filter(([, theirs]) => !UNKNOWN.test(theirs));
    const source = join(temporaryFolder(), 'layout.cc');
    const lines = [
      '#include <cstddef>',
      '#include "pkcs11/cryptoki.h"',
      'using namespace tlscraft::ck;',
      `constexpr size_t kOurs[] = {${checks.map(([ours]) => ours)}};`,
      '#include <p11-kit/pkcs11.h>',
      ...checks.map(([, theirs], index) => `static_assert(kOurs[${index}] == ${theirs});`),
    ];
    writeFileSync(source, lines.join('\n'));
    const { status, stderr } = await run('g++', [
      '-std=c++17',
      '-fsyntax-only',
      '-Isrc-native',
      `-I${P11_KIT_HEADERS}`,
      source,
    ]);
    assert.equal(status, 0, stderr);
  });
});
