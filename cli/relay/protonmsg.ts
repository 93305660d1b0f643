import type { Message } from 'rhea';

const DATA_SECTION = 0x75;

/**
 * protonmsg names its topic only as the target of its link, which a receiver of a queue or a wildcard never sees.
 * The properties that it sets say the same.
 */
export function topicOf(message: Pick<Message, 'application_properties' | 'to' | 'subject'>): string | undefined {
  const { type, action, new: state } = message.application_properties ?? {};
  if (type === 'Tag' || type === 'Untag') return `build.${type.toLowerCase()}`;
  if (type === 'RPMSign') return 'sign.rpm';
  if (type === 'PackageListChange' && typeof action === 'string') return `package.${action}`;
  if (type === 'BuildStateChange' && typeof state === 'string') return `build.${state.toLowerCase()}`;
  return [message.to, message.subject, type].find((name) => typeof name === 'string' && name !== '');
}

/** protonmsg sends a string. A broker that converts from another protocol gives data sections. */
export function bodyOf(body: unknown): string | Buffer | undefined {
  if (typeof body === 'string' || Buffer.isBuffer(body)) return body;
  const { typecode, content } = (body ?? {}) as { typecode?: unknown; content?: unknown };
  const parts = [content].flat();
  return typecode === DATA_SECTION && parts.every(Buffer.isBuffer) ? Buffer.concat(parts) : undefined;
}
