import type { KeyObject, X509Certificate } from 'node:crypto';

/** More certificates under one name than this are a store, and not a chain. */
const MAX_CANDIDATES = 16;

export function belongsTo(certificate: X509Certificate, key: KeyObject): boolean {
  try {
    return certificate.checkPrivateKey(key);
  } catch {
    return false;
  }
}

/** Puts each leaf before its issuers, and a leaf with a key before one without. */
export function inChainOrder(
  certificates: X509Certificate[],
  keys: KeyObject[],
): X509Certificate[] {
  if (certificates.length < 2) return certificates;
  const bySubject = new Map<string, X509Certificate[]>();
  for (const certificate of certificates) {
    const namesakes = bySubject.get(certificate.subject) ?? [];
    if (namesakes.length < MAX_CANDIDATES)
      bySubject.set(certificate.subject, [...namesakes, certificate]);
  }
  const issuerOf = new Map(
    certificates.map((each) => [
      each,
      each.checkIssued(each)
        ? undefined
        : bySubject.get(each.issuer)?.find((other) => each.checkIssued(other)),
    ]),
  );
  const issuers = new Set(issuerOf.values());
  const leaves = certificates.filter((each) => !issuers.has(each));
  const keyed = keys
    .slice(0, MAX_CANDIDATES)
    .flatMap((key) => leaves.filter((leaf) => belongsTo(leaf, key)));

  const ordered = new Set<X509Certificate>();
  for (const start of [...keyed, ...leaves, ...certificates]) {
    for (
      let next: X509Certificate | undefined = start;
      next && !ordered.has(next);
      next = issuerOf.get(next)
    )
      ordered.add(next);
  }
  return [...ordered];
}
