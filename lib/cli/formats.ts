import { extname } from 'node:path';

export const FORMATS = ['pem', 'der', 'pkcs1', 'pkcs8', 'pkcs7', 'pkcs12'] as const;
export type Format = (typeof FORMATS)[number];

const BY_EXTENSION: Record<string, Format> = {
  '.pem': 'pem',
  '.crt': 'pem',
  '.key': 'pem',
  '.csr': 'pem',
  '.der': 'der',
  '.cer': 'der',
  '.p8': 'pkcs8',
  '.p7b': 'pkcs7',
  '.p7c': 'pkcs7',
  '.p12': 'pkcs12',
  '.pfx': 'pkcs12',
};

export const formatByName = (file: string): Format | undefined =>
  BY_EXTENSION[extname(file).toLowerCase()];
