// The global Response, with what only fetch can set. Its stream is made when someone asks for it,
// because that costs more than all the rest of a small request.
import { codedError } from '../../base/errors';
import type { ReadChunks } from './decoding';

export interface BodySource {
  read: ReadChunks;
  cancel(reason: unknown): void;
}

export interface ResponseFacts {
  url: string;
  redirected: boolean;
  type: Response['type'];
  status: number;
  statusText: string;
}

/** Node's types declare as fields what are really accessors. */
const BaseResponse = Response as new (body: null, init: ResponseInit) => Pick<Response, 'headers'>;

const utf8 = new TextDecoder();

const sizeOf = (chunks: Buffer[]): number => chunks.reduce((sum, { length }) => sum + length, 0);

export async function collect(source: BodySource, limit = Infinity): Promise<Buffer[]> {
  const chunks: Buffer[] = [];
  for (let more, size = 0; (more = await source.read()).length > 0;) {
    for (const chunk of more) chunks.push(chunk);
    if ((size += sizeOf(more)) <= limit) continue;
    const error = codedError(
      'LIMIT_EXCEEDED',
      `The body is larger than the ${limit} bytes that can be held whole`,
    );
    source.cancel(error);
    throw error;
  }
  return chunks;
}

/** In a buffer of its own: a chunk may share one with other streams' data. */
function join(chunks: Buffer[]): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(Buffer.allocUnsafeSlow(sizeOf(chunks)).buffer);
  chunks.reduce((at, chunk) => (bytes.set(chunk, at), at + chunk.length), 0);
  return bytes;
}

function streamOf(source: BodySource): ReadableStream<Uint8Array> {
  return new ReadableStream({
    type: 'bytes',
    async pull(controller) {
      const chunks = await source.read();
      if (chunks.length > 0) return controller.enqueue(join(chunks));
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel: (reason) => source.cancel(reason),
  });
}

export class FetchedResponse extends BaseResponse implements Response {
  readonly #facts: ResponseFacts;
  /** The body, until a plain Response holds it as a stream. */
  #body: BodySource | Response | 'used';

  constructor(facts: ResponseFacts, headers: ResponseInit['headers'], body: BodySource | Response) {
    // Servers send statuses up to 999, which the constructor refuses.
    super(null, { headers, status: Math.min(facts.status, 599) });
    this.#facts = facts;
    this.#body = body;
  }

  static {
    // A newer Node's methods, such as textStream, would otherwise read the base's empty body.
    for (const [name, { value }] of Object.entries<{ value?: unknown }>(
      Object.getOwnPropertyDescriptors(Response.prototype),
    )) {
      if (typeof value !== 'function' || Object.hasOwn(this.prototype, name)) continue;
      Reflect.set(
        this.prototype,
        name,
        function (this: FetchedResponse, ...args: unknown[]): unknown {
          return Reflect.apply(value, this.#streamed(), args) as unknown;
        },
      );
    }
  }

  declare readonly ok: boolean;

  get status(): number {
    return this.#facts.status;
  }

  get statusText(): string {
    return this.#facts.statusText;
  }

  get url(): string {
    return this.#facts.url;
  }

  get redirected(): boolean {
    return this.#facts.redirected;
  }

  get type(): Response['type'] {
    return this.#facts.type;
  }

  get body(): Response['body'] {
    return this.#streamed().body;
  }

  get bodyUsed(): boolean {
    return this.#body instanceof Response ? this.#body.bodyUsed : this.#body === 'used';
  }

  clone(): Response {
    return new FetchedResponse(this.#facts, this.headers, this.#streamed().clone());
  }

  async bytes(): Promise<Uint8Array<ArrayBuffer>> {
    return join(await this.#chunks());
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return (await this.bytes()).buffer;
  }

  async text(): Promise<string> {
    const chunks = await this.#chunks();
    return utf8.decode(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));
  }

  async json(): Promise<unknown> {
    return JSON.parse(await this.text()) as unknown;
  }

  async blob(): Promise<Blob> {
    return new Response(await this.bytes(), { headers: this.headers }).blob();
  }

  async formData(): Promise<FormData> {
    return new Response(await this.bytes(), { headers: this.headers }).formData();
  }

  async #chunks(): Promise<Buffer[]> {
    const body = this.#body;
    if (body === 'used' || body instanceof Response)
      return [Buffer.from(await this.#streamed().arrayBuffer())];
    this.#body = 'used';
    return collect(body);
  }

  #streamed(): Response {
    const body = this.#body;
    if (body instanceof Response) return body;
    const streamed = new Response(body === 'used' ? '' : streamOf(body));
    if (body === 'used') void streamed.arrayBuffer();
    return (this.#body = streamed);
  }
}
