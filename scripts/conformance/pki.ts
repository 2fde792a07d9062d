import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeCertificate, readKeyMaterial, verifyChain } from 'tlscraft/pki';
import type { Case } from './types';

interface Pkits {
  time: string;
  root: string;
  cases: { name: string; valid: boolean; leaf: string; intermediates: string[]; crls: string[] }[];
}

interface KeyFile {
  file: string;
  password?: string;
  certificates: number;
  privateKeys: number;
}

export function pathCases(folder: string): Case[] {
  const { time, root, cases }: Pkits = JSON.parse(readFileSync(join(folder, 'pkits.json'), 'utf8'));
  return cases.map(({ name, valid, leaf, intermediates, crls }) => ({
    name,
    check() {
      // The suite has DSA and SHA-1, which only level 0 allows.
      const result = verifyChain(leaf, {
        roots: root,
        intermediates,
        crls,
        time: new Date(time),
        securityLevel: 0,
      });
      assert.equal(result.valid, valid, result.error?.message);
    },
  }));
}

export function keyFileCases(folder: string): Case[] {
  const files: KeyFile[] = JSON.parse(
    readFileSync(join(folder, 'key-files', 'index.json'), 'utf8'),
  );
  return files.map(({ file, password, ...expected }) => ({
    name: file,
    check() {
      const { certificates, privateKeys } = readKeyMaterial(
        readFileSync(join(folder, 'key-files', file)),
        { password },
      );
      assert.deepEqual(
        { certificates: certificates.length, privateKeys: privateKeys.length },
        expected,
      );
      for (const key of privateKeys) assert.ok(certificates[0]?.checkPrivateKey(key));
      for (const certificate of certificates)
        assert.ok(describeCertificate(certificate).subject.attributes[0]);
    },
  }));
}
