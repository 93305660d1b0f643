import { expect, test } from 'vitest';
import { putObject, readObject } from '../../../shared/storage/object-store.ts';
import { serve } from '../../support/loopback.ts';
import { fauxqsEndpoint, newS3Store } from '../../support/s3.ts';
import { objectStoreContract } from './contract.ts';

objectStoreContract(async () => newS3Store(await fauxqsEndpoint()), {
  conditions: false,
  multipartConditions: false,
  join: false,
  tags: false,
});

test('a precondition is sent, a conflict is tried again, and a refusal gives false', async () => {
  const { url, requests } = await serve((response, _, index) => response.writeHead([200, 409, 412, 412][index]).end());
  const store = await newS3Store(url);
  expect(await putObject(store, 'koji/a', Buffer.from('x'), 'absent')).toBe(false);
  expect(await putObject(store, 'koji/a', Buffer.from('x'), { etag: 'abc' })).toBe(false);
  expect(requests.slice(1).map(({ headers }) => headers['if-none-match'] ?? headers['if-match'])).toEqual([
    '*',
    '*',
    'abc',
  ]);
});

test('a body that breaks off is resumed from the same object', async () => {
  const { url, requests } = await serve((response, _, index) => {
    if (index !== 1) return response.end(index === 0 ? '' : '456789');
    response.writeHead(200, { 'content-length': 10, etag: '"abc"' }).write('0123');
    setTimeout(() => response.destroy(), 200);
  });
  expect(String(await readObject(await newS3Store(url), 'koji/a'))).toBe('0123456789');
  expect(requests[2].headers).toMatchObject({ range: 'bytes=4-9', 'if-match': '"abc"' });
});
