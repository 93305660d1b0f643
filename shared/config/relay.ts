import * as z from 'zod';

export const MAX_PREFETCH = 1000;

const Path = z.string().min(1);
// AMQP 0-9-1 gives a name one byte for its length.
const Name = z
  .string()
  .min(1)
  .refine((name) => Buffer.byteLength(name) <= 255, 'it is longer than the 255 bytes that AMQP allows. Shorten it.');

const BrokerUrl = z
  .string()
  .trim()
  .superRefine((text, context) => {
    const problem = brokerUrlProblem(text);
    if (problem !== undefined) context.addIssue({ code: 'custom', message: problem, continue: false });
  });

/** No answer repeats the URL, which may hold a password. */
function brokerUrlProblem(text: string): string | undefined {
  if (text.includes('@'))
    return 'the URL holds a user name or password. Remove it: a certificate needs none, and relay.user names a user.';
  if (/^amqps?:\/\/[^/\s?#]+(\/([^/\s?#%]|%[0-7][\da-fA-F])*)?$/.test(text) && URL.canParse(text)) return undefined;
  return 'it is not the URL of one broker. Write amqps://HOST[:PORT][/VHOST], with %2F for a / in the virtual host.';
}

const Keys = z.strictObject({
  url: BrokerUrl.describe('The broker, as amqps://HOST[:PORT][/VHOST], or amqp:// without TLS. Required.'),
  protocol: z.enum(['amqp-0-9-1', 'amqp-1.0']).describe('The version of AMQP. Required.'),
  topics: z
    .array(Name)
    .default(() => [])
    .describe('For AMQP 0-9-1: the binding keys. Required, unless the queue is bound already.'),
  exchange: Name.optional().describe('For AMQP 0-9-1: the exchange to bind to. Default: amq.topic.'),
  queue: Name.optional().describe('For AMQP 0-9-1: a durable queue. Default: a new UUID each time the command starts.'),
  passive: z
    .boolean()
    .default(false)
    .describe("For AMQP 0-9-1: whether the broker's owner makes the queue. Default: false."),
  addresses: z
    .array(z.string().min(1))
    .default(() => [])
    .describe('For AMQP 1.0: the source addresses. Required for it.'),
  caFile: Path.optional().describe("A PEM file with the broker's CA, relative to this file. Default: Node's CAs."),
  certFile: Path.optional().describe('A PEM file with a TLS client certificate, relative to this file. Default: none.'),
  keyFile: Path.optional().describe('A PEM file with its key, relative to this file. Default: the key in certFile.'),
  user: z
    .string()
    .min(1)
    .optional()
    .describe('A user, whose password is in KOJI_MIRROR_BROKER_PASSWORD. Default: the certificate is the login.'),
  prefetch: z
    .int()
    .min(1)
    .max(MAX_PREFETCH)
    .default(100)
    .describe('The most unacknowledged messages from the queue, or from each address. Default: 100.'),
  heartbeatSeconds: z.int().min(1).max(3600).default(30).describe('The time between heartbeats. Default: 30.'),
});

export const RelayConfig = Keys.superRefine((relay, context) => {
  const refuse = (key: keyof typeof relay, message: string): void =>
    context.addIssue({ code: 'custom', path: [key], message });
  if (relay.protocol === 'amqp-1.0') {
    if (relay.addresses.length === 0) refuse('addresses', 'missing. List the addresses to receive from.');
    for (const key of ['topics', 'exchange', 'queue', 'passive'] as const) {
      const given = key === 'topics' ? relay.topics.length > 0 : relay[key];
      if (given) refuse(key, 'it is for amqp-0-9-1. Remove it, and use addresses.');
    }
  } else {
    if (relay.addresses.length > 0) refuse('addresses', 'it is for amqp-1.0. Remove it, and use topics.');
    if (relay.passive && !relay.queue) refuse('passive', 'it needs queue. Name the queue that was made for you.');
    if (relay.topics.length === 0 && !relay.passive)
      refuse('topics', 'missing. List the binding keys, or set passive for a queue that is bound already.');
    if (!relay.certFile && !relay.user) refuse('user', 'there is no login. Give certFile, or user.');
  }
  if (relay.keyFile && !relay.certFile) refuse('keyFile', 'it needs certFile. Add that, or remove this.');
  for (const key of ['caFile', 'certFile'] as const) {
    if (relay[key] && relay.url.startsWith('amqp:')) refuse(key, 'it needs TLS. Start the url with amqps://.');
  }
});
export type RelayConfig = z.output<typeof RelayConfig>;
