import { expect, test } from 'vitest';
import { requestOf, resultOf } from '../../../functions/aws/http-event.ts';

const { signal } = new AbortController();
const event = {
  rawPath: '/koji/a%2Bb+c',
  headers: { accept: '*/*' },
  cookies: ['a=1', 'b=2'],
  requestContext: { domainName: 'abc.lambda-url.test', http: { method: 'POST', path: '/koji/a+b c' } },
  body: Buffer.from('token=é').toString('base64'),
  isBase64Encoded: true,
};

test('a request keeps its path encoded, and gets its cookies and its decoded body', async () => {
  const request = requestOf(event, { signal });
  expect(request).toMatchObject({
    rawPath: event.rawPath,
    baseUrl: 'https://abc.lambda-url.test',
    headers: { cookie: 'a=1; b=2' },
  });
  expect(String(await request.readBody(8))).toBe('token=é');
  await expect(request.readBody(7)).rejects.toMatchObject({ status: 413 });
  expect(requestOf(event, { configuredUrl: 'https://mirror.test', signal }).baseUrl).toBe('https://mirror.test');
});

test.each([
  ['/koji/libstdc%2B%2B-1~rc1%5E2.rpm', '/koji/libstdc%2B%2B-1~rc1%5E2.rpm'],
  ['/Status: timeout', event.rawPath],
])("with %s in CloudFront's header, the path is %s", (header, rawPath) => {
  expect(requestOf({ ...event, headers: { 'x-koji-mirror-path': header } }, { signal }).rawPath).toBe(rawPath);
});

test.each([
  ['a Function URL', { ...event, rawQueryString: 'q=c%2B%2B+x&all' }],
  ['CloudFront', { ...event, rawQueryString: '', headers: { 'x-koji-mirror-query': 'q=c%2B%2B+x&all=' } }],
  [
    'a private API',
    { httpMethod: 'GET', path: '/', requestContext: {}, queryStringParameters: { q: 'c++ x', all: '' } },
  ],
])('a query comes through %s', (_, sent) => {
  expect(Object.fromEntries(requestOf(sent, { signal }).query)).toEqual({ q: 'c++ x', all: '' });
});

test('a cookie leaves as a cookie and not as a header', () => {
  const result = resultOf(event, { status: 303, headers: { location: '/', 'set-cookie': 'a=1' } });
  expect(result).toEqual({ statusCode: 303, headers: { location: '/' }, cookies: ['a=1'] });
});

test.each([
  ['a caller of the same account', '111', {}, 'arn:caller'],
  ['a caller of another', '222', {}, undefined],
  ['CloudFront, whatever account it signs as', '111', { 'x-koji-mirror-host': 'mirror.test' }, undefined],
])('IAM stands in for a token, or not, for %s', (_, accountId, headers, iamCaller) => {
  const requestContext = { ...event.requestContext, authorizer: { iam: { accountId, userArn: 'arn:caller' } } };
  expect(requestOf({ ...event, headers, requestContext }, { account: '111', signal }).iamCaller).toBe(iamCaller);
});
