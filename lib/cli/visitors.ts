// One hello cannot show whether its client shuffles the extensions. Two of one kind can.
import { toHelloSpec, type ClientHello, type HelloSpec } from '../index';
import { Extension, isGrease } from '../wire/constants';

const MAX_KINDS = 256;
/** These come and go with resumption and with the hello's size. */
const PASSING: readonly number[] = [Extension.padding, Extension.preSharedKey, Extension.earlyData];

function orderOf({ extensions }: ClientHello): number[] {
  return extensions
    .map(({ type }) => type)
    .filter((type) => !isGrease(type) && !PASSING.includes(type));
}

function kindOf(hello: ClientHello): string {
  const lists = [hello.cipherSuites, hello.signatureAlgorithms, orderOf(hello).toSorted()];
  return lists.map((list) => list.filter((id) => !isGrease(id)).join()).join(' ');
}

export class Visitors {
  private readonly kinds = new Map<string, { order: string; shuffles: boolean }>();

  add(hello: ClientHello): void {
    const [kind, order] = [kindOf(hello), orderOf(hello).join()];
    const known = this.kinds.get(kind);
    if (known) known.shuffles ||= known.order !== order;
    else if (this.kinds.size < MAX_KINDS) this.kinds.set(kind, { order, shuffles: false });
  }

  specOf(hello: ClientHello): HelloSpec {
    const shuffles = this.kinds.get(kindOf(hello))?.shuffles;
    return { ...toHelloSpec(hello), ...(shuffles && { shuffleExtensions: true }) };
  }
}
