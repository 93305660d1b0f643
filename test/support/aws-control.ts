import { serve } from './loopback.ts';

/** Answers DescribeStacks for one test. `stacks` holds each stack's outputs, or the code of an error. */
export async function serveStacks(stacks: Record<string, Record<string, string> | string>) {
  const { url } = await serve((response, request) => {
    const name = new URLSearchParams(request.body.toString()).get('StackName');
    const outputs = stacks[name] ?? 'ValidationError';
    if (typeof outputs === 'string') {
      const error = `<Error><Type>Sender</Type><Code>${outputs}</Code><Message>Refused</Message></Error>`;
      return response.writeHead(400).end(`<ErrorResponse>${error}</ErrorResponse>`);
    }
    const members = Object.entries(outputs).map(
      ([key, value]) => `<member><OutputKey>${key}</OutputKey><OutputValue>${value}</OutputValue></member>`,
    );
    const stack = `<StackName>${name}</StackName><StackStatus>CREATE_COMPLETE</StackStatus><Outputs>${members.join('')}</Outputs>`;
    const result = `<DescribeStacksResult><Stacks><member>${stack}</member></Stacks></DescribeStacksResult>`;
    response.end(`<DescribeStacksResponse>${result}</DescribeStacksResponse>`);
  });
  return { AWS_ENDPOINT_URL_CLOUDFORMATION: url };
}

/** Answers GetSecretValue for one test. Changes to `secrets` show at once. */
export async function serveSecrets(secrets: Record<string, string>) {
  const { url, requests } = await serve((response, request) => {
    const SecretString = secrets[JSON.parse(request.body).SecretId];
    const missing = { __type: 'ResourceNotFoundException', message: 'No such secret' };
    response.writeHead(SecretString === undefined ? 400 : 200, { 'content-type': 'application/x-amz-json-1.1' });
    response.end(JSON.stringify(SecretString === undefined ? missing : { SecretString }));
  });
  return { url, requests };
}
