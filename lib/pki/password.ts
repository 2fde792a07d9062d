import { codedError } from '../base/errors';
import { checkString } from '../base/validate';

export interface PasswordOptions {
  password?: string;
  /** The same as `password`, as Node spells it. */
  passphrase?: string;
}

export const PASSWORD_OPTIONS = ['password', 'passphrase'] as const;

export function passwordIn({ password, passphrase }: PasswordOptions): string | undefined {
  if (password !== undefined) checkString(password, 'password');
  if (passphrase === undefined) return password;
  checkString(passphrase, 'passphrase');
  if (password === undefined || password === passphrase) return passphrase;
  throw codedError('INVALID_ARG_VALUE', 'password and passphrase are one option, and they differ');
}
