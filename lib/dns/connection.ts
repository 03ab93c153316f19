import { connect, type Socket } from 'node:net';
import { type Endpoint, formatEndpoint } from '../values/endpoint.ts';
import { DnsError, ReplyVerifier, sign, type TsigKey } from './tsig.ts';
import { HEADER_BYTES, uint } from './wire.ts';

const TIMEOUT = 5000;
const LARGE_CHUNK = 8192;

/** Gets each reply in turn, and returns true after the last. */
type Reader = (reply: Buffer) => boolean;

interface Exchange {
  verifier: ReplyVerifier | undefined;
  read: Reader;
  resolve: () => void;
  reject: (error: Error) => void;
}

/** One TCP connection that carries signed requests, several at a time (RFC 7766). */
export class Connection {
  readonly #socket: Socket;
  readonly #exchanges = new Map<number, Exchange>();
  #received: Buffer = Buffer.alloc(0);
  #nextId = 0;

  constructor(
    server: Endpoint,
    /** Without a key, nothing is signed or checked. That is only for reading an old server's zone. */
    private readonly key: TsigKey | undefined,
  ) {
    const unreachable = (why: string): void =>
      this.#fail(new DnsError('unreachable', `The DNS server at ${formatEndpoint(server)} ${why}.`));
    this.#socket = connect({ ...server, noDelay: true, timeout: TIMEOUT })
      .on('data', (chunk) => this.#receive(chunk))
      .on('timeout', () => unreachable('does not answer'))
      .on('error', (error: NodeJS.ErrnoException) => unreachable(`cannot be reached (${error.code})`))
      .on('close', () => unreachable('closed the connection'));
  }

  get open(): boolean {
    return !this.#socket.destroyed;
  }

  close(): void {
    this.#socket.destroy();
  }

  exchange(message: Buffer, read: Reader): Promise<void> {
    const id = (this.#nextId = (this.#nextId + 1) & 0xffff);
    const plain = Buffer.concat([uint(id, 2), message.subarray(2)]);
    const { signed, mac } = this.key ? sign(plain, this.key) : { signed: plain, mac: plain };
    return new Promise((resolve, reject) => {
      if (!this.open) throw new DnsError('unreachable', 'The connection to the DNS server is closed.');
      this.#exchanges.set(id, {
        verifier: this.key && new ReplyVerifier(this.key, mac),
        read,
        resolve,
        reject,
      });
      this.#socket.write(Buffer.concat([uint(signed.length, 2), signed]));
    });
  }

  #receive(chunk: Buffer): void {
    this.#received = Buffer.concat([this.#received, chunk]);
    // Node would hand over megabytes of a zone transfer without letting a request in between.
    if (chunk.length > LARGE_CHUNK) {
      this.#socket.pause();
      setTimeout(() => this.#socket.resume(), 2);
    }
    while (this.#received.length >= 2 && this.#received.length >= 2 + this.#received.readUInt16BE(0)) {
      const reply = this.#received.subarray(2, 2 + this.#received.readUInt16BE(0));
      this.#received = this.#received.subarray(2 + reply.length);
      try {
        this.#deliver(reply);
      } catch (error) {
        return this.#fail(error as Error);
      }
    }
  }

  #deliver(reply: Buffer): void {
    const isReply = reply.length >= HEADER_BYTES && reply.readUInt8(2) & 0x80;
    const exchange = isReply ? this.#exchanges.get(reply.readUInt16BE(0)) : undefined;
    if (!exchange)
      throw new DnsError('untrusted_reply', 'The DNS server sent a message that answers no request.');
    const authenticated = exchange.verifier?.accept(reply) ?? true;
    if (!exchange.read(reply)) return;
    if (!authenticated)
      throw new DnsError('untrusted_reply', "The last message of the DNS server's reply is not signed.");
    this.#exchanges.delete(reply.readUInt16BE(0));
    exchange.resolve();
  }

  #fail(error: Error): void {
    this.close();
    for (const exchange of this.#exchanges.values()) exchange.reject(error);
    this.#exchanges.clear();
  }
}
